"""Correlated and unequal residuals, against dense multivariate normal algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms


def trial():
    """Uneven weeks, missed visits, and rows in no order. Raters change within a patient."""
    rng = np.random.default_rng(5)
    patient, visit = np.divmod(np.arange(150), 5)
    week, rater = np.array([0, 1, 2, 4, 7])[visit], rng.integers(0, 5, 150)
    errors = rng.normal(size=(30, 5)).cumsum(axis=1).ravel() * (1 + patient % 2)
    y = errors + 0.3 * week + rng.normal(0, 2, 30)[patient] + rng.normal(size=5)[rater]
    data = pd.DataFrame({"patient": patient, "week": week, "rater": rater, "arm": patient % 2})
    return data.assign(y=y, site=patient // 5).sample(frac=0.93, random_state=rng)


MODELS = [
    ("", {"correlation": "ar1(week | patient)"}),
    ("+ (1 | patient)", {"correlation": "ar1(week | patient)", "variance_by": "arm"}),
    ("+ (1 | rater) + (1 | site)", {"correlation": "ar1(week | patient)"}),
    ("", {"correlation": "exchangeable(patient)"}),
    ("", {"correlation": "unstructured(week | patient)"}),
    ("+ (1 | rater)", {"correlation": "unstructured(week | patient)"}),
    ("+ (1 | patient)", {"variance_by": "arm"}),
]


def covariance(fit, rows, options):
    """Of the rows, from the reported parameters alone."""
    kind, week = options.get("correlation", "none"), rows["week"].to_numpy()
    same = {name: np.equal.outer(*[rows[name].to_numpy()] * 2) for name in rows}
    sd, correlation = np.full(len(rows), fit.sigma), np.eye(len(rows))
    if kind.startswith("ar1"):
        correlation = fit.correlation ** np.abs(week - week[:, None])
    elif kind.startswith("exch"):
        correlation = np.where(correlation, 1, fit.correlation)
    elif kind.startswith("unst"):
        correlation, sd = fit.correlation.loc[week, week].to_numpy(), fit.residual_sd[week]
    sd = np.asarray(fit.residual_sd[rows["arm"]] if "variance_by" in options else sd)
    of_effects = sum(matrix.iloc[0, 0] * same[name] for name, matrix in fit.varcorr.items())
    return of_effects + correlation * same["patient"] * sd * sd[:, None]


@pytest.mark.parametrize(("random", "options"), MODELS)
def test_the_likelihood_and_predictions_are_those_of_the_dense_model(random, options):
    data = trial()
    new = data.groupby("patient").head(1).head(10)
    old = data.drop(new.index)
    new = new[new["patient"].isin(old["patient"])]
    fit, n = ms.lmer(f"y ~ week {random}", old, reml=False, **options), len(old)
    rows = pd.concat([old, new])
    v, x = covariance(fit, rows, options), np.c_[np.ones(len(rows)), rows["week"]]
    mean = x @ fit.fixef
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal.logpdf(old["y"], mean[:n], v[:n, :n])
    )
    assert_allclose(fit.vcov, np.linalg.inv(x[:n].T @ np.linalg.solve(v[:n, :n], x[:n])), rtol=1e-6)

    gain = np.linalg.solve(v[:n, :n], v[:n, n:]).T
    left = x[n:] - gain @ x[:n]
    error = v[n:, n:] - gain @ v[:n, n:] + left @ fit.vcov.to_numpy() @ left.T
    found = fit.predict(new, interval="prediction")
    assert_allclose(found["estimate"], mean[n:] + gain @ (old["y"] - mean[:n]), atol=1e-6)
    assert_allclose(found["sd"], np.sqrt(error.diagonal()), rtol=1e-6)


@pytest.mark.parametrize(("random", "options"), MODELS)
def test_simulations_have_the_fitted_covariance(random, options):
    fit = ms.lmer(f"y ~ week {random}", trial(), **options)
    expected = covariance(fit, trial(), options)
    sd = np.sqrt(expected.diagonal())
    assert_allclose(
        (np.cov(fit.simulate(2000, seed=1)) - expected) / sd / sd[:, None], 0, atol=0.14
    )


def test_the_bootstrap_covers_the_correlation():
    fit = ms.lmer("y ~ week", trial(), correlation="ar1(week | patient)")
    last = fit.bootstrap(20, seed=1).table.iloc[-1]
    assert last["estimate"] == pytest.approx(fit.correlation)
    assert last["lower"] < fit.correlation < last["upper"] < 1


def test_ar1_is_in_the_units_of_its_time():
    weeks, days = (
        ms.lmer("y ~ week", trial(), correlation=f"ar1({time} | patient)")
        for time in ("week", "I(7 * week)")
    )
    assert days.correlation**7 == pytest.approx(weeks.correlation, abs=1e-5)


@pytest.mark.parametrize("kind", ["ar1", "unstructured"])
def test_a_repeated_time_names_its_rows(kind):
    data = pd.concat([trial(), trial().head(1)], ignore_index=True)
    with pytest.raises(ms.InputError, match=f"rows 0 and {len(data) - 1} both have patient"):
        ms.lmer("y ~ week", data, correlation=f"{kind}(week | patient)")


def test_one_stratum_and_no_random_term_is_least_squares():
    data = trial().assign(everyone="all")
    fit = ms.lmer("y ~ week", data, variance_by="everyone")
    expected = stats.linregress(data["week"], data["y"])
    found = fit.coefficients().loc["week", ["estimate", "sd", "p"]]
    assert_allclose(found, [expected.slope, expected.stderr, expected.pvalue])
