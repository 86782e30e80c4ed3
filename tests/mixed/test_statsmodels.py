import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams, MixedLMResults

import mixshrink as ms
from tests.mixed.designs import random_design, school
from tests.mixed.examples import assert_agree

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RANDOM_PARTS = ["(1 | room)", "(x | room)", "(x || room)"]


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("random", RANDOM_PARTS)
def test_mixedlm_reaches_the_native_answer_with_weights_and_an_offset(random, reml):
    arguments = f"y ~ x + f + offset(o) + {random}", school(), reml, "w"
    fit = ms.lmer(*arguments, engine="statsmodels")
    assert (fit.engine, fit.notes) == ("statsmodels", ())
    assert_agree(fit, ms.lmer(*arguments))


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 8, 11, 16])
def test_the_engine_survives_awkward_designs(seed):
    formula, data, options = random_design(seed)
    fit = ms.lmer(formula, data, **options, engine="statsmodels")
    assert fit.loglik == pytest.approx(ms.lmer(formula, data, **options).loglik, abs=1e-6)


def test_a_crash_in_mixedlm_is_survived_and_told(monkeypatch):
    def crash(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(MixedLM, "fit", crash)
    fit = ms.lmer("y ~ x + (1 | room)", school(), engine="statsmodels")
    assert fit.converged
    assert "MixedLM failed" in fit.notes[0]


@pytest.mark.parametrize("random", RANDOM_PARTS)
def test_a_fit_becomes_real_results_and_comes_back(random):
    fit = ms.lmer(f"y ~ x + f + {random}", school())
    results = fit.to_statsmodels()
    assert isinstance(results._results, MixedLMResults)
    assert results.model.loglike(results.params_object) == pytest.approx(fit.loglik)
    assert_allclose(results.bse_fe, fit.coefficients()["sd"])
    assert_allclose(results.fittedvalues, fit.predict())
    assert_allclose(np.diag(results.random_effects_cov[3]) ** 0.5, fit.ranef_sd["room"].loc[3])
    assert "Mixed Linear Model" in str(results.summary())
    back = ms.MixedFit.from_statsmodels(results)
    assert back.converged
    assert back.loglik == pytest.approx(fit.loglik)
    assert_allclose(back.predict(), fit.predict())


def test_a_singular_fit_converts():
    fit = ms.lmer("y ~ (1 | g)", {"y": [1, 3, 0, 4, 2, 2], "g": list("aabbcc")})
    results = fit.to_statsmodels()
    assert fit.singular
    assert_allclose(results.fittedvalues, 2)
    assert "Mixed Linear Model" in str(results.summary())


@pytest.mark.parametrize("fixed", ["x + C(f)", "f * x", "np.exp(x)"])
@pytest.mark.parametrize("free", [None, np.eye(2)], ids=["correlated", "independent"])
def test_existing_results_keep_their_numbers(fixed, free):
    data = school()
    model = MixedLM.from_formula(f"y ~ {fixed}", data, groups="room", re_formula="~x")
    pattern = None if free is None else MixedLMParams.from_components(np.ones(model.k_fe), free)
    results = model.fit(free=pattern)
    fit = ms.MixedFit.from_statsmodels(results)
    assert fit.loglik == pytest.approx(results.llf)
    assert_allclose(fit.varcorr["room"], results.cov_re, atol=1e-10)
    assert_allclose(fit.predict(None if "np" in fixed else data), results.fittedvalues)


def test_results_that_stopped_short_are_not_called_converged():
    results = MixedLM.from_formula("y ~ x", school(), groups="room").fit(gtol=10)
    assert results.converged
    with pytest.warns(ms.MixshrinkWarning, match="MixedLM stopped"):
        assert not ms.MixedFit.from_statsmodels(results).converged


def test_what_mixedlm_cannot_hold_is_refused():
    with pytest.raises(ms.InputError, match="one grouping factor"):
        ms.lmer("y ~ (1 | room) + (1 | rater)", school(), engine="statsmodels")
    with pytest.raises(ms.InputError, match="linear models"):
        ms.glmer("events ~ (1 | room)", school(), "poisson").to_statsmodels()
    with pytest.raises(ms.InputError, match=r"result of MixedLM\.fit"):
        ms.MixedFit.from_statsmodels("fit")


@pytest.mark.filterwarnings("ignore")
def test_a_regularised_fit_is_refused_by_name():
    rng = np.random.default_rng(0)
    groups, x = np.arange(60) // 6, np.column_stack([np.ones(60), rng.normal(size=60)])
    y = x @ [1, 2] + rng.normal(size=10)[groups] + rng.normal(size=60)
    results = MixedLM(y, x, groups).fit_regularized(alpha=0.1)
    with pytest.raises(ms.InputError, match="fit_regularized"):
        ms.MixedFit.from_statsmodels(results)
