import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixshrink as ms


def draw(k, seed, spread=1.5):
    rng = np.random.default_rng(seed)
    se = np.exp(rng.normal(0, 0.6, k))
    return rng.normal(rng.normal(3, spread, k), se), se


def largest_root(equation, top):
    grid = np.append(0, np.geomspace(1e-6, top, 300))
    positive = np.flatnonzero([equation(a) > 0 for a in grid])
    if not positive.size:
        return 0.0
    return optimize.brentq(equation, grid[positive[-1]], grid[positive[-1] + 1], xtol=1e-14)


def efron_morris_by_definition(x, variance, centre, units):
    """One equation solved for each unit, with no table and no grid."""
    d = np.ones(len(x))
    if centre is None:

        def score(a):
            w = 1 / (a + variance)
            return w**2 @ (x - w @ x / w.sum()) ** 2 - w.sum() + w @ w / w.sum()

        w = 1 / (largest_root(score, 1e4) + variance)
        centre, d = w @ x / w.sum(), 1 - w / w.sum()
    out, squares = [], (x - centre) ** 2
    for i in units:
        d_i = d + 2 * (np.arange(len(x)) == i)
        a = largest_root(
            lambda a, d=d_i: np.sum((squares - d * (a + variance)) / (a + variance) ** 2), 1e4
        )
        d_star = (a + variance[i]) ** 2 * np.sum(d_i / (a + variance) ** 2)
        factor = np.clip((d_star - 4) / d_star * variance[i] / (a + variance[i]), 0, 1)
        out.append(x[i] + factor * (centre - x[i]))
    return out


@pytest.mark.parametrize("centre", [None, 2.5])
@pytest.mark.parametrize(
    ("k", "spread"), [(5, 3), (12, 1.5), (40, 0.5), (40, 0), (5000, 1), (5000, 0.1)]
)
def test_efron_morris_solves_each_units_equation(k, spread, centre):
    x, se = draw(k, k, spread)
    units = np.argsort(se)[np.linspace(0, k - 1, 5).astype(int)]
    fit = ms.shrink(estimate=x, se=se, method=ms.EfronMorris(centre))
    assert_allclose(
        fit.estimate[units], efron_morris_by_definition(x, se**2, centre, units), atol=1e-6
    )


@given(st.integers(4, 60), st.integers(0, 1000))
def test_efron_morris_is_james_stein_with_equal_variances(k, seed):
    x = np.random.default_rng(seed).normal(size=k)
    x = 1 + 2 * (x - x.mean()) / x.std()
    stein = x - (k - 3) / np.sum((x - 1) ** 2) * (x - 1)
    for method in ("efron_morris", "james_stein"):
        assert_allclose(ms.shrink(estimate=x, se=1, method=method).estimate, stein, atol=1e-10)
    known = ms.shrink(estimate=x, se=1, method=ms.EfronMorris(centre=0))
    assert_allclose(known.estimate, x * (1 - (k - 2) / np.sum(x**2)), atol=1e-10)


@pytest.mark.parametrize("pooled", [False, True])
def test_mss_follows_saids_formula(pooled):
    rng = np.random.default_rng(0)
    film = np.repeat(np.arange(12), [1, *rng.integers(2, 9, 11)])
    data = pd.DataFrame({"film": film, "y": rng.normal(film / 3, 2)})
    n, mean, variance = data.groupby("film")["y"].agg(["size", "mean", "var"]).T.to_numpy()
    shared = np.nansum(variance * (n - 1)) / np.sum(n - 1)
    variance = shared if pooled else np.where(n > 1, variance, shared)
    factor = np.clip(variance / n / mean.var(ddof=1), 0, 1)
    fit = ms.shrink(data, unit="film", value="y", method=ms.MSS(pooled))
    assert_allclose(fit.estimate, (1 - factor) * mean + factor * mean.mean())


def test_double_and_its_sd_match_a_dense_integral_over_the_prior_sd():
    x, se = draw(9, 2)
    tau = np.tan(np.pi / 2 * (np.arange(40_000) + 0.5) / 40_000)[:, None]
    w = 1 / (tau**2 + se**2)
    mu = (w @ x / w.sum(axis=1))[:, None]
    mass = np.exp(np.sum(np.log(w) - w * (x - mu) ** 2, axis=1) / 2) / np.sqrt(w.sum(axis=1))
    mass *= 1 + tau[:, 0] ** 2
    mass, factor = mass / mass.sum(), se**2 * w
    table = ms.shrink(estimate=x, se=se, method="double").table
    assert_allclose(table["shrinkage"], mass @ factor, atol=1e-6)
    miss = x + factor * (mu - x) - table["estimate"].to_numpy()
    variance = (1 - factor) * se**2 + factor**2 / w.sum(axis=1, keepdims=True)
    assert_allclose(table["sd"], np.sqrt(mass @ (variance + miss**2)), rtol=1e-6)


def test_estimates_with_degrees_of_freedom_equal_the_summaries_they_came_from():
    rng = np.random.default_rng(3)
    n, mean, sd = rng.integers(2, 12, 20), rng.normal(0, 2, 20), rng.gamma(3, 0.5, 20)
    for prior in ("lognormal", "zhao", "inverse_gamma"):
        summaries = ms.shrink(mean=mean, sd=sd, n=n, method=ms.Double(prior))
        estimates = ms.shrink(estimate=mean, se=sd / np.sqrt(n), df=n - 1, method=ms.Double(prior))
        assert_allclose(estimates.table[["estimate", "sd"]], summaries.table[["estimate", "sd"]])


def test_the_variance_prior_is_recovered():
    rng = np.random.default_rng(4)
    n, variance = rng.integers(3, 9, 20_000), rng.lognormal(1, 0.8, 20_000)
    sd = np.sqrt(variance * rng.chisquare(n - 1) / (n - 1))
    fits = [
        ms.shrink(mean=rng.normal(size=n.size), sd=sd, n=n, method=ms.Double(p))
        for p in ("lognormal", "zhao")
    ]
    prior = fits[0].posterior.scale.prior
    assert (prior.centre, prior.spread) == pytest.approx((1, 0.64), abs=0.04)
    mean, median = (fit.posterior.inner.units.se**2 * n for fit in fits)
    assert np.mean(variance / mean) == pytest.approx(1, abs=0.03)
    assert np.mean(np.log(variance / median)) == pytest.approx(0, abs=0.02)


def test_units_that_all_tie_get_the_rounding_variance():
    fit = ms.shrink(unit=list("aabbccdd"), value=[1, 1, 2, 2, 4, 4, 5, 5])
    assert_allclose(fit.table["raw_se"], np.sqrt(1 / 12 / 2))
    assert (fit.sd > 0.15).all()


def test_the_baselines():
    data = pd.DataFrame({"g": list("aaabbbbb"), "y": [1, 2, 4, 3, 5, 6, 6, 9.0]})
    raw = ms.shrink(data, unit="g", value="y", method="mle")
    assert_allclose(raw.interval().loc["a"], stats.ttest_1samp([1, 2, 4], 0).confidence_interval())
    assert raw.prior is None
    assert np.isnan(raw.loglik)
    for weighted, expected in ((True, 4.5), (False, (7 / 3 + 5.8) / 2)):
        pooled = ms.shrink(data, unit="g", value="y", method=ms.Mean(weighted))
        assert_allclose(pooled.estimate, expected)
    counts = ms.shrink(successes=[0, 3], trials=10, method="mle").interval()
    assert_allclose(
        counts, [[0, stats.beta.ppf(0.975, 0.5, 10.5)], stats.beta.interval(0.95, 3.5, 7.5)]
    )


@pytest.mark.parametrize(
    "columns", [{"successes": [3, 9, 20, 11, 15], "trials": 45}, {"count": [30, 9, 20, 11, 45]}]
)
def test_the_sd_on_the_original_scale_is_that_of_the_draws(columns):
    fit = ms.shrink(**columns, method="efron_morris")
    assert_allclose(fit.sample(100_000).std(), fit.sd, rtol=0.01)
    assert_allclose(fit.prior.cdf([-1, np.inf]), [0, 1])
