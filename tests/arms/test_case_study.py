import numpy as np
import pytest

from case_studies import forecasting


def test_arms_wins_where_units_come_in_kinds():
    table = forecasting.compare(forecasting.linear_groups(np.random.default_rng(1), 100))
    assert table.index.tolist() == ["arms", "separate", "pooled", "lmer"]
    assert table["log_score"].idxmin() == "arms"


@pytest.mark.r("lme4")
def test_sleepstudy_errors_match_lme4_and_lm():
    from r_bridge import session

    theirs = session.call(
        """function() {
            past <- subset(lme4::sleepstudy, Days < 7)
            coming <- subset(lme4::sleepstudy, Days >= 7)
            fits <- list(lm(Reaction ~ Days * Subject, past), lm(Reaction ~ Days, past),
                         lme4::lmer(Reaction ~ Days + (Days | Subject), past))
            sapply(fits, function(fit) mean((coming$Reaction - predict(fit, coming))^2))
        }"""
    )
    ours = forecasting.compare(forecasting.sleepstudy())["error"]
    np.testing.assert_allclose(ours[["separate", "pooled", "lmer"]], theirs, rtol=1e-4)
