from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

import mixshrink as ms
from mixshrink.linear.hierarchical.mixtures import _standard
from tests.linear.test_morris import studies

EFFECT, SE = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]], float)


def ratings(k=7, spread=2.0, unequal=0.0):
    rng = np.random.default_rng(0)
    codes = np.repeat(np.arange(k), 1 + np.arange(k) % 5 * 2)
    noise = 1.5 * np.exp(rng.normal(0, unequal, k))
    return {"unit": codes, "value": rng.normal(rng.normal(5, spread, k)[codes], noise[codes])}


CASES = {
    "eight schools": {"estimate": EFFECT, "se": SE},
    "no spread": {"estimate": np.linspace(-1, 1, 40), "se": 1.0},
    "covariates": {"data": studies(12), "estimate": "x", "se": "se", "covariates": "z"},
    "shared variance": ratings(),
    "exact and empty": {"estimate": [*EFFECT, 5, 99], "se": [*SE, 0, np.inf]},
}


@cache
def fitted(case, engine="auto"):
    return ms.shrink(**CASES[case], method=ms.Hierarchical(engine=engine))


@cache
def own():
    return ms.shrink(**ratings(6, unequal=0.7), method=ms.Hierarchical("own"))


def conditional(x, variance, tau):
    """log p(x | τ, variances) with μ integrated out, and the mean and variance of each θ."""
    weight = 1 / (tau**2 + variance)
    total = weight.sum(axis=-1, keepdims=True)
    mu, factor = (weight * x).sum(axis=-1, keepdims=True) / total, variance * weight
    height = (np.log(weight) - weight * (x - mu) ** 2).sum(axis=-1, keepdims=True) - np.log(total)
    return height / 2, x + factor * (mu - x), factor * tau**2 + factor**2 / total


def assert_matches(table, height, mean, variance, tolerance, tails):
    """Against points with log weights `height`: to `tolerance` sds, and `tails` in probability."""
    weight = np.exp(height - height.max())
    weight /= weight.sum()
    first = (weight * mean).sum(axis=0)
    sd = np.sqrt((weight * (variance + (mean - first) ** 2)).sum(axis=0))
    assert_allclose((table["estimate"] - first) / sd, 0, atol=tolerance)
    assert_allclose(table["sd"], sd, rtol=tolerance)
    for end, q in (("lower", 0.025), ("upper", 0.975)):
        below = stats.norm.cdf(table[end].to_numpy(), mean, np.sqrt(variance))
        assert_allclose((weight * below).sum(axis=0), q, atol=tails)


def test_the_eight_schools_by_adaptive_integration():
    table = fitted("eight schools").table

    def integrand(tau):
        height, mean, variance = conditional(EFFECT, SE**2, tau)
        below = stats.norm.cdf(table["lower"], mean, np.sqrt(variance))
        return np.exp(height + 20) * np.array([np.ones(8), mean, variance + mean**2, below])

    total, first, second, below = integrate.quad_vec(integrand, 0, np.inf, epsrel=1e-10)[0]
    assert_allclose(table["estimate"], first / total, atol=1e-6)
    assert_allclose(table["sd"] ** 2, second / total - (first / total) ** 2, rtol=1e-6)
    assert_allclose(below / total, 0.025, atol=1e-8)


@pytest.mark.parametrize("k", [7, 30])
def test_a_shared_variance_by_a_grid_in_two_dimensions(k):
    fit = ms.shrink(**ratings(k), method="hierarchical")
    units, grid = fit.units, np.meshgrid(np.linspace(-12, 6, 200), np.linspace(-1, 2, 80))
    log_tau, log_sigma = (axis.reshape(-1, 1) for axis in grid)
    noise = np.exp(2 * log_sigma)
    height, mean, variance = conditional(units.mean, noise / units.n, np.exp(log_tau))
    height += log_tau - units.df.sum() * log_sigma - units.squares.sum() / (2 * noise)
    # The grid knows nothing of the bound at 0 that the table's sd allows for.
    assert_matches(fit.table.assign(sd=fit.posterior.sd), height, mean, variance, 1e-5, 1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_sampler_agrees_with_quadrature(case):
    exact, sampled = fitted(case), fitted(case, "mcmc")
    assert sampled.converged and exact.diagnostics is None
    least = sampled.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None)
    assert least > 1500
    gaps = (sampled.table - exact.table)[["estimate", "sd", "lower", "upper"]].abs()
    # The Monte Carlo errors of plain draws, in sds: of a mean, an sd and a 2.5% quantile.
    errors = np.outer(exact.sd, [1, 1, 2.7, 2.7]) / np.sqrt(least)
    assert (gaps <= 3 * errors).all(axis=None)
    assert sampled.posterior.nodes.mass.size == 6000


def test_own_variances_by_a_grid():
    """Given (μ, τ) and (m, s) the units are independent, each with one integral over log σ²."""
    units, logs = own().units, np.arange(-7, 10, 0.2)
    u, w = (a.reshape(-1, 1) for a in np.meshgrid(np.arange(-4, 4, 0.2), np.arange(0.1, 5, 0.2)))
    mu, tau = units.mean.mean() + np.sinh(u), np.sinh(w)
    m, s = (a.ravel() for a in np.meshgrid(logs[15:-15], np.arange(0.1, 6, 0.2)))
    prior = stats.norm.pdf(logs[:, None], m, s)
    prior /= prior.sum(axis=0).clip(5)
    x, variance = units.mean[:, None, None], (np.exp(logs) / units.n[:, None])[:, None]
    within = np.exp(-(np.outer(units.df, logs) + np.outer(units.squares, np.exp(-logs))) / 2)
    likelihood = stats.norm.pdf(x, mu, np.sqrt(tau**2 + variance)) * within[:, None]
    marginal = likelihood @ prior
    joint = marginal.prod(axis=0) * np.cosh(u) * np.cosh(w) * stats.norm.pdf(s, 0, 3)
    factor = variance / (tau**2 + variance)
    assert own().converged
    for i in range(6):
        weight = likelihood[i] * ((joint / marginal[i].clip(1e-300)) @ prior.T)
        points = np.log(weight.clip(1e-300)), x[i] + factor[i] * (mu - x[i]), factor[i] * tau**2
        assert_matches(own().table.iloc[[i]], *(a.reshape(-1, 1) for a in points), 0.04, 0.004)


def test_new_units_integrate_over_their_own_variance():
    table = own().table
    predicted = own().predict(**ratings(6, unequal=0.7))
    assert_allclose((predicted["estimate"] - table["estimate"]) / table["sd"], 0, atol=0.08)
    assert_allclose(predicted["sd"], table["sd"], rtol=0.08)


def test_own_variances_with_ties_and_an_empty_unit(tmp_path):
    data = pd.DataFrame(
        {"m": [4, 1, 3, 6, 2, 0], "sd": [0, 1, 2, 1, 1, 0], "n": [2, 5, 6, 4, 8, 0]}
    )
    method = ms.Hierarchical("own", draws=800, warmup=100)
    fit = ms.shrink(data, mean="m", sd="sd", n="n", method=method)
    assert fit.sd[0] > 0.2 and fit.table["shrinkage"][5] == pytest.approx(1)
    fit.save(tmp_path / "fit")
    loaded = ms.load(tmp_path / "fit")
    assert_frame_equal(loaded.diagnostics, fit.diagnostics)
    assert_frame_equal(loaded.predict(data), fit.predict(data))
    assert_frame_equal(loaded.sample(5), fit.sample(5))


@pytest.mark.parametrize("case", ["eight schools", "covariates", "shared variance"])
def test_exact_draws_have_the_exact_moments(case):
    fit = fitted(case)
    draws = fit.sample(100_000)
    assert_allclose((draws.mean() - fit.estimate) / fit.sd, 0, atol=0.015)
    assert_allclose(draws.std(), fit.sd, rtol=0.015)


def test_draws_are_joint():
    assert fitted("no spread").sample(4000).corr().iloc[0, 1] > 0.2


def test_short_chains_are_flagged():
    with pytest.warns(ms.MixshrinkWarning, match="did not converge"):
        fit = ms.shrink(estimate=EFFECT, se=SE, method=ms.Hierarchical(engine="mcmc", draws=30))
    assert not fit.converged and "more draws" in fit.notes[0]


@pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")
def test_the_seed_alone_decides_the_chains(monkeypatch):
    x, method = np.linspace(-3, 3, 1000), ms.Hierarchical(engine="mcmc", draws=20, warmup=5)
    monkeypatch.setenv("MIXSHRINK_THREADS", "1")
    expected = ms.shrink(estimate=x, se=1, method=method, seed=3).table
    with ThreadPoolExecutor(3) as executor:
        spread = ms.shrink(estimate=x, se=1, method=method, seed=3, executor=executor)
    assert_frame_equal(spread.table, expected, check_exact=True)
    assert not ms.shrink(estimate=x, se=1, method=method, seed=4).table.equals(expected)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_sees_the_same_chains(lacking):
    try:
        import arviz
    except ImportError:
        lacking("ArviZ is not installed")
    draws, diagnostics = own().to_arviz(), own().diagnostics
    assert draws.posterior["sigma"].dims == ("chain", "draw", "unit")
    r_hat = arviz.rhat(draws)
    assert float(r_hat["tau"]) == pytest.approx(diagnostics["r_hat"]["tau"])
    assert float(r_hat["theta"][3]) == pytest.approx(diagnostics["r_hat"]["theta[3]"])
    exact, sampled = (
        fitted("covariates", engine).to_arviz().posterior for engine in ("auto", "mcmc")
    )
    for name in ("beta", "tau", "theta"):
        assert exact[name].shape == sampled[name].shape
        assert stats.ks_2samp(exact[name].values.ravel(), sampled[name].values.ravel())[0] < 0.04


def test_the_fast_t_distribution():
    t = np.linspace(-8, 8, 81)
    for df in (100, 1e3, 1e9):
        assert_allclose(_standard(t, df), [stats.t.cdf(t, df), stats.t.pdf(t, df)], atol=1e-9)


def test_clear_errors():
    with pytest.raises(ms.InputError, match=r"limit of 40,000,000.*fewer draws"):
        ms.shrink(estimate=np.arange(10_000), se=1, method=ms.Hierarchical(engine="mcmc"))
    with pytest.raises(ms.InputError, match="chains must be a whole number from 2"):
        ms.Hierarchical(chains=1)
    with pytest.raises(ms.InputError, match="No unit has two measurements"):
        ms.shrink(unit=list("abcd"), value=[1, 2, 4, 8], method="hierarchical")
