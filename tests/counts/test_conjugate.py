import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixshrink as ms
from mixshrink.numerics.rising import log_rising_excess, log_rising_excess_slope


def best_of(loglik, starts):
    fits = (
        optimize.minimize(
            lambda p: -loglik(*np.exp(p)),
            np.log(s),
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-9},
        )
        for s in starts
    )
    return -min(fit.fun for fit in fits)


@pytest.mark.parametrize(
    ("alpha", "beta", "most"), [(0.2, 0.3, 8), (3, 9, 40), (80, 220, 600), (2, 2e4, 10**6)]
)
def test_beta_binomial_is_the_maximum_likelihood_fit(alpha, beta, most):
    rng = np.random.default_rng(0)
    n = rng.integers(1, most, 150)
    y = rng.binomial(n, rng.beta(alpha, beta, 150))
    fit = ms.shrink(successes=y, trials=n)

    def loglik(a, b):
        return stats.betabinom.logpmf(y, n, a, b).sum()

    a, b = fit.prior.alpha, fit.prior.beta
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(a, b), abs=1e-6)
    assert fit.loglik > best_of(loglik, [(alpha, beta)]) - 1e-6
    posterior = stats.beta(a + y, b + n - y)
    expected = np.column_stack([posterior.mean(), posterior.std(), *posterior.interval(0.95)])
    plain = np.column_stack([fit.estimate, fit.posterior.sd, fit.interval(kind="equal_tailed")])
    assert_allclose(plain, expected, rtol=1e-8)


@pytest.mark.parametrize(("shape", "scale"), [(0.1, 1), (4, 1e-12), (300, 1e12)])
def test_gamma_poisson_is_the_maximum_likelihood_fit(shape, scale):
    rng = np.random.default_rng(1)
    exposure = rng.uniform(0.2, 5, 150) / scale
    y = rng.poisson(exposure * rng.gamma(shape, scale, 150))
    fit = ms.shrink(count=y, exposure=exposure)

    def loglik(a, b):
        return stats.nbinom.logpmf(y, a, b / (b + exposure)).sum()

    a, b = fit.prior.shape, fit.prior.rate
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(a, b), abs=1e-6)
    assert fit.loglik > best_of(loglik, [(shape, 1 / scale)]) - 1e-6
    posterior = stats.gamma(a + y, scale=1 / (b + exposure))
    expected = np.column_stack([posterior.mean(), posterior.std(), *posterior.interval(0.95)])
    plain = np.column_stack([fit.estimate, fit.posterior.sd, fit.interval(kind="equal_tailed")])
    assert_allclose(plain, expected, rtol=1e-8)


def test_counts_with_no_extra_spread_share_one_level_that_is_still_uncertain():
    fit = ms.shrink(successes=[5, 5, 6, 4], trials=20)
    assert_allclose(fit.estimate, 0.25)
    assert_allclose(fit.posterior.sd, np.sqrt(0.25 * 0.75 / 80))
    assert fit.loglik == pytest.approx(stats.binom.logpmf([5, 5, 6, 4], 20, 0.25).sum())
    assert "no more than chance" in fit.summary()


def test_all_or_nothing_units_keep_their_values():
    fit = ms.shrink(successes=[0, 10, 0, 10, 10], trials=10)
    assert fit.converged
    assert_allclose(fit.estimate, [0, 1, 0, 1, 1], atol=1e-4)


def test_single_trials_cannot_show_spread():
    assert "cannot be estimated" in ms.shrink(successes=[0, 1, 1, 0, 1]).notes[0]


@pytest.mark.parametrize("a", [0.01, 7, 99.9, 100, 1e5, 1e13])
def test_rising_factorials_match_their_products(a):
    n, steps = np.array([0.0, 1, 2, 50]), [np.arange(n) for n in (0, 1, 2, 50)]
    assert_allclose(log_rising_excess(a, n), [np.log1p(j / a).sum() for j in steps], atol=1e-12)
    assert_allclose(
        log_rising_excess_slope(a, n), [-(j / (a + j)).sum() for j in steps], atol=1e-12
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("size", [1e8, 1e10])
def test_huge_counts_converge_to_the_gamma_of_their_rates(size, seed):
    rng = np.random.default_rng(seed)
    exposure = size * rng.uniform(0.5, 2, 3000)
    count = rng.poisson(exposure * rng.gamma(2, 0.5, 3000))
    fit = ms.shrink(count=count, exposure=exposure)
    assert fit.converged
    # The rates are all but exact, so the prior is their own maximum-likelihood gamma.
    shape, _, scale = stats.gamma.fit(count / exposure, floc=0)
    assert_allclose([fit.prior.shape, fit.prior.rate], [shape, 1 / scale], rtol=1e-3)
