import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge import lme4
from r_bridge.session import call
from tests.mixed.designs import school
from tests.mixed.examples import CBPP, LINEAR, TICKS, assert_agree, example

pytestmark = [pytest.mark.r("lme4"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("name", "formula"), LINEAR)
def test_linear_examples(name, formula, reml):
    fit = ms.lmer(formula, example(name), reml)
    assert_agree(fit, lme4.refit(fit))


@pytest.mark.parametrize(
    ("name", "formula", "family", "n_agq"),
    [
        ("cbpp", CBPP, "binomial", 1),
        ("cbpp", CBPP, "binomial", 9),
        ("grouseticks", TICKS, "poisson", 1),
    ],
)
def test_count_examples(name, formula, family, n_agq):
    fit = ms.glmer(formula, example(name), family, n_agq)
    assert_agree(fit, lme4.refit(fit), below=1e-3)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("cbind(hits, 6 - hits) ~ x + offset(o) + (x | room)", "binomial"),
        ("I(hits > 3) ~ x + (1 | room) + (1 | rater)", "binomial"),
        ("events ~ x + offset(o) + (1 | room) + (1 | rater)", "poisson"),
    ],
)
def test_counts_with_weights_and_offsets(formula, family):
    data = school()
    fit = ms.glmer(formula, data, family, weights=np.ceil(data["w"]))
    assert lme4.loglik_at(fit) == pytest.approx(fit.loglik, abs=1e-5)
    assert fit.loglik > lme4.refit(fit).loglik - 1e-5


@pytest.mark.r("lmerTest")
@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    ("name", "formula"), [*LINEAR, (None, "y ~ x + f + (x | room) + (1 | rater)")]
)
def test_names_criteria_and_degrees_of_freedom_are_those_of_lmertest(name, formula, reml):
    data = example(name) if name else school()
    found = call(
        """function(text, data, reml) {
            control <- lme4::lmerControl(optimizer = "bobyqa")
            fit <- lmerTest::lmer(as.formula(text), data, REML = reml, control = control)
            table <- coef(summary(fit))
            list(names = rownames(table), df = table[, "df"], p = table[, 5],
                 criteria = c(AIC(fit), BIC(fit)), levels = lapply(lme4::ranef(fit), rownames))
        }""",
        text=formula,
        data=data,
        reml=reml,
    )
    fit = ms.lmer(formula, data, reml)
    table = fit.coefficients()
    assert list(table.index) == list(found["names"])
    assert_allclose(table["df"], found["df"], rtol=1e-3)
    assert_allclose(table["p"], found["p"], rtol=2e-2, atol=1e-12)
    assert_allclose([fit.aic, fit.bic], found["criteria"], atol=1e-4)
    assert {g: list(map(str, t.index)) for g, t in fit.ranef.items()} == {
        g: list(levels) for g, levels in found["levels"].items()
    }
