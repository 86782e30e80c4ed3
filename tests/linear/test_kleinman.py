import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms


def moments(x, weight):
    centre = np.average(x, weights=weight)
    return centre, weight @ (x - centre) ** 2, weight * (1 - weight / weight.sum())


@pytest.mark.parametrize("seed", range(4))
def test_proportions_reach_the_limit_of_kleinmans_iteration(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 60, 30)
    hits = rng.binomial(n, rng.beta(3, 6, 30))
    weight = np.ones(30)
    for _ in range(300):
        p, squares, a = moments(hits / n, weight)
        rho = np.clip((squares / (p * (1 - p)) - a @ (1 / n)) / (a @ (1 - 1 / n)), 0, 1)
        weight = n / (1 + rho * (n - 1))
    factor = (1 - rho) / (1 + rho * (n - 1))
    fit = ms.shrink(successes=hits, trials=n, method="kleinman")
    assert_allclose(fit.estimate, (1 - factor) * hits / n + factor * p)
    assert fit.loglik == pytest.approx(
        stats.betabinom.logpmf(hits, n, fit.prior.alpha, fit.prior.beta).sum()
    )


@pytest.mark.parametrize("spread", [0.0, 0.5, 3.0])
def test_estimates_reach_the_limit_of_kleinmans_iteration(spread):
    rng = np.random.default_rng(1)
    d = rng.uniform(0.2, 3, 30)
    x, weight = rng.normal(2, np.sqrt(spread**2 + d)), np.ones(30)
    for _ in range(300):
        centre, squares, a = moments(x, weight)
        weight = 1 / (max((squares - a @ d) / a.sum(), 0) + d)
    fit = ms.shrink(estimate=x, se=np.sqrt(d), method="kleinman")
    assert_allclose(fit.estimate, x + d * weight * (centre - x))


def test_the_two_ends_of_the_correlation():
    def estimates(hits, trials):
        return ms.shrink(successes=hits, trials=trials, method="kleinman").estimate

    assert_allclose(estimates([5, 10, 16], [10, 20, 30]), 31 / 60)
    assert_allclose(estimates([0, 0, 9, 7], [5, 8, 9, 7]), [0, 0, 1, 1], atol=1e-8)
    assert_allclose(estimates([0, 1, 1, 1], 1), 0.75)
