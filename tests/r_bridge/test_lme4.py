import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge import RError, lme4
from r_bridge.session import call
from tests.mixed.designs import school
from tests.mixed.examples import CBPP, assert_agree, example

pytestmark = [pytest.mark.r("lme4"), pytest.mark.filterwarnings("ignore::UserWarning")]


def test_the_numbers_are_those_of_a_direct_call():
    direct = call(
        """function() {
            fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
            list(vcov = as.matrix(vcov(fit)), ranef = lme4::ranef(fit)$Subject, sigma = sigma(fit))
        }"""
    )
    fit = lme4.lmer("Reaction ~ Days + (Days | Subject)", example("sleepstudy"))
    assert fit.engine == "lme4"
    assert -2 * fit.loglik == pytest.approx(1743.628272, abs=1e-6)
    assert fit.sigma == direct["sigma"][0]
    assert_allclose(fit.vcov, direct["vcov"], rtol=1e-13)
    assert_allclose(fit.ranef["Subject"].loc[direct["ranef"].index], direct["ranef"], rtol=1e-13)
    assert lme4.glmer(CBPP, example("cbpp"), "binomial").loglik == pytest.approx(
        -92.026566, abs=1e-6
    )


def test_odd_names_labels_and_gaps_survive():
    data, name = school(), 'stop("ran"); größe'
    labels = np.array(["007", "7", "NA", "日本", "a`b", "q()"])
    odd = pd.DataFrame(
        {
            name: data["y"].mask(data.index == 3),
            "v1": data["x"],
            "if": pd.Categorical(data["f"], ["c", "unused", "a", "b"], ordered=True),
            "who?": labels[data["rater"]],
        }
    )
    formula = f"`{name}` ~ v1:`if` + `if` + I(2 * v1) + poly(v1, 2) + (1 | `who?`)"
    theirs = lme4.lmer(formula, odd)
    assert set(theirs.ranef["who?"].index) == set(labels)
    assert_agree(ms.lmer(formula, odd), theirs)


@pytest.mark.parametrize("random", ["(x | room) + (1 | rater)", "(x || school/room)"])
def test_lme4_confirms_our_criterion_at_our_parameters(random, tmp_path):
    ms.lmer(f"y ~ x + offset(o) + {random}", school(), weights="w").save(tmp_path / "fit")
    fit = ms.load(tmp_path / "fit")
    assert lme4.loglik_at(fit) == pytest.approx(fit.loglik, abs=1e-8)
    assert_allclose(call("function(m) fitted(m)", m=lme4.to_r(fit)), fit.predict(), atol=1e-8)


def test_an_error_in_r_is_raised():
    with pytest.raises(RError, match="grouping factors"):
        lme4.lmer("y ~ (1 | g)", school().assign(g=1))
