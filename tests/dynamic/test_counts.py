"""Counts with a normal link, against sums over a fine grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from mixshrink.dynamic.counts import Counts, Link
from mixshrink.dynamic.scales import Scale, Transformed

GRID = np.linspace(-8, 8, 8001)
MASS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def given_rate(link, size, eta):
    if link.binomial:
        return stats.binom(size, expit(eta))
    mean = size * np.exp(eta)
    return (
        stats.nbinom(link.shape, link.shape / (link.shape + mean))
        if link.shape
        else stats.poisson(mean)
    )


@pytest.mark.parametrize("link", [Link(True), Link(False), Link(False, 0.7)])
@pytest.mark.parametrize(
    ("size", "mean", "variance"), [(1, 0.3, 0.8), (40, -2, 0.2), (5000, -1, 0.1)]
)
def test_the_distribution_and_the_stand_ins(link, size, mean, variance):
    eta = mean + np.sqrt(variance) * GRID
    inner, counts = (
        given_rate(link, size, eta),
        Counts(link, *np.array([[size], [mean], [variance]])),
    )
    centre = MASS @ inner.mean()
    assert_allclose(
        np.ravel(counts.moments()),
        [centre, MASS @ (inner.var() + (inner.mean() - centre) ** 2)],
        1e-5,
    )
    for y in np.floor(np.array([[0.6], [1.4]]) * centre):
        assert counts.cdf(y) == pytest.approx(MASS @ inner.cdf(y), abs=2e-3)
        assert counts.log_density(y) == pytest.approx(np.log(MASS @ inner.pmf(y)), abs=1e-4)
        posterior = MASS * inner.pmf(y) / (MASS @ inner.pmf(y))
        value, noise = link.stand_ins(y, counts.size, counts.mean, counts.variance)
        gain = variance / (variance + noise)
        assert mean + gain * (value - mean) == pytest.approx(posterior @ eta, abs=1e-4)
        assert gain * noise == pytest.approx(posterior @ (eta - posterior @ eta) ** 2, rel=1e-3)
    for q in (0.01, 0.99):
        low, high = counts.around(q)
        assert MASS @ inner.cdf(np.floor(low) - 1) < q <= MASS @ inner.cdf(np.ceil(high))


@pytest.mark.parametrize("power", [0, 0.5, 1])
@pytest.mark.parametrize(("shift", "mean"), [(0, 0.5), (1, 0.5), (1, 9)])
def test_the_moments_of_a_transformed_normal(power, shift, mean):
    scale = Scale(power, shift * (power < 1), floored=True)
    y = scale.inverse(mean + 0.6 * GRID)
    found = Transformed(scale, np.array([mean]), np.array([0.6])).moments()
    assert_allclose(np.ravel(found), [MASS @ y, MASS @ (y - MASS @ y) ** 2], rtol=1e-4)
