"""Profiles, residuals and tests of variances, for the models that lme4 does not have."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixshrink as ms
from tests.mixed.reporting.test_hypotheses import dense_covariance
from tests.mixed.reporting.trials import EVERY, GENERALISED, LINEAR, fit_to, fitted, trial

CUT = stats.chi2.ppf(0.95, 1)
WHOLE = ("variance by", "gamma", "ordinal")


@pytest.mark.parametrize("name", EVERY)
def test_a_coefficient_held_at_its_limit_costs_chi_squared(name):
    data = trial()
    if name in LINEAR:
        random, options = LINEAR[name]

        def fit(fixed):
            return ms.lmer(f"score ~ {fixed}{random}", data, False, **options)
    else:

        def fit(fixed):
            return fit_to(data, name, fixed)

    best = fit("arm + week")
    table = best.profile(parameters=None if name in WHOLE else "week")
    assert (
        (table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])
        | table["estimate"].isna()
    ).all()
    for limit in table.loc["week", ["lower", "upper"]]:
        held = fit(f"arm + offset({limit:.12f} * week)")
        assert 2 * (best.loglik - held.loglik) == pytest.approx(CUT, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "parameter", "place"),
    [
        ("ar1, crossed", "rho", -1),
        ("exchangeable", "sigma(Low)", 1),
        ("unstructured", "rho(Baseline, Week 12)", 4),
    ],
)
def test_a_residual_parameter_at_its_limit_costs_the_same_in_the_dense_likelihood(
    name, parameter, place
):
    random, options = LINEAR[name]
    fit = ms.lmer(f"score ~ week{random}", trial(18), False, **options)
    covariance, theta = dense_covariance(fit)
    x, y = fit.inference.model.design.matrix(fit.data), fit.data["score"].to_numpy()
    limit, place = fit.profile(parameters=parameter)["upper"].item(), place % len(theta)

    def deviance(others):
        try:
            root = np.linalg.cholesky(covariance(np.insert(others, place, limit)))
        except np.linalg.LinAlgError:
            return 1e6
        white = np.linalg.solve(root, np.c_[x, y])
        squares = np.linalg.lstsq(white[:, :-1], white[:, -1])[1].item()
        return squares + 2 * np.log(root.diagonal()).sum() + len(y) * np.log(2 * np.pi)

    bounds = [(0, None)] * len(fit.varcorr) + [(None, None)] * (len(theta) - 1 - len(fit.varcorr))
    least = optimize.minimize(deviance, np.delete(theta, place), method="SLSQP", bounds=bounds).fun
    assert least + 2 * fit.loglik == pytest.approx(CUT, abs=5e-3)


def test_a_parameter_that_the_data_do_not_bound():
    data = trial()
    plain = ms.glmer("count ~ week + (1 | patient)", data, "negative_binomial", zero_inflation="1")
    table = plain.profile(parameters=["dispersion", "zero: (Intercept)"])
    assert table.loc["dispersion", "upper"] == np.inf
    assert 1 < table.loc["dispersion", "lower"] < 100
    assert table.loc["zero: (Intercept)", "lower"] == -np.inf
    assert -5 < table.loc["zero: (Intercept)", "upper"] < 0
    singular = ms.lmer("score ~ week + (week | rater)", data).profile()
    assert singular.filter(like="sd(", axis=0)["lower"].tolist() == [0, 0]
    assert singular.iloc[4, 1:].tolist() == [-1, 1]


def test_deviance_residuals_of_the_other_families():
    gamma, counts, shares = (fitted(name) for name in ("gamma", "negative binomial", "beta"))
    y, mean = gamma.data["cost"], gamma.predict()
    assert_allclose(gamma.deviance_residuals**2, 2 * (y / mean - 1 - np.log(y / mean)), atol=1e-9)
    assert_allclose(gamma.pearson_residuals, y / mean - 1)
    y, theta = counts.data["clumped"], counts.dispersion
    own, best = (stats.nbinom.logpmf(y, theta, theta / (theta + m)) for m in (counts.predict(), y))
    expected = np.sign(counts.residuals) * np.sqrt(2 * (best - own))
    assert_allclose(counts.deviance_residuals, expected, atol=1e-6)
    y, phi, grid = shares.data["share"], shares.dispersion, np.linspace(1e-3, 0.999, 3000)[:, None]
    own, best = (stats.beta.logpdf(y, m * phi, (1 - m) * phi) for m in (shares.predict(), grid))
    assert_allclose(shares.deviance_residuals**2, 2 * (best.max(axis=0) - own), atol=1e-3)


@pytest.mark.parametrize("name", ["ordinal", "zero-inflated", "hurdle"])
def test_some_families_have_no_deviance_residuals(name):
    with pytest.raises(ms.InputError, match="pearson_residuals"):
        fitted(name).deviance_residuals  # noqa: B018
    assert 0.6 < fitted(name).pearson_residuals.std() < 1.2


@pytest.mark.parametrize("name", EVERY)
def test_r2_leaves_what_the_icc_shares_out(name):
    fit = fitted(name)
    marginal, conditional = fit.r2
    assert 0 < marginal <= conditional < 1
    assert (conditional - marginal) / (1 - marginal) == pytest.approx(fit.icc.sum())


def test_the_bootstrap_finds_the_exact_test_of_a_balanced_design():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.repeat(np.arange(6), 5)})
    data["y"] = rng.normal(size=30) + 0.5 * rng.normal(size=6)[data["g"]]
    exact = stats.f_oneway(*data["y"].to_numpy().reshape(6, 5)).pvalue
    found = ms.lmer("y ~ (1 | g)", data).test_variances(draws=600).loc["1 | g"]
    assert found["p"] == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 600))
    assert found["p_chisq"] > 2 * exact


@pytest.mark.parametrize("name", ["variance by", *GENERALISED])
def test_the_only_variance_can_be_tested(name):
    found = fitted(name, "week").test_variances("(1 | patient)", 19).iloc[0]
    assert found["df"] == 1
    assert found["p"] <= 0.15 or found["chisq"] < 2.7


def test_the_null_of_the_only_variance_is_the_plain_glm():
    import statsmodels.api as sm

    fit = fitted("poisson", "week")
    glm = sm.GLM(fit.data["count"], sm.add_constant(fit.data["week"]), sm.families.Poisson()).fit()
    assert fit.test_variances(draws=19)["chisq"].item() == pytest.approx(2 * (fit.loglik - glm.llf))


def test_the_seed_decides_and_the_executor_does_not():
    fit = ms.lmer("score ~ week + (week || patient) + (1 | site)", trial())
    with ThreadPoolExecutor(2) as executor:
        table = fit.test_variances(draws=30, seed=4, executor=executor)
    assert list(table.index) == ["1 | patient", "week | patient", "1 | site"]
    assert table.equals(fit.test_variances(draws=30, seed=4))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fitted("slope").test_variances("1 | patient"), r"week \| patient"),
        (lambda: fitted("slope").test_variances(draws=5), "19"),
        (lambda: fitted("unstructured").test_variances(), "no random term"),
        (lambda: fitted("slope").profile(parameters="sgima"), "Did you mean 'sigma'"),
        (
            lambda: ms.glmer("well ~ (1 | patient)", trial(), "binomial", weights="w").check(),
            "weight",
        ),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ms.InputError, match=message):
        ask()
