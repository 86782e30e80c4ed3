"""Each family's distribution function, beside SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixshrink.mixed.families import FAMILIES

MEAN = np.array([0.02, 0.3, 0.5, 0.7, 0.97, 0.4, 0.4])
COUNTS, SIZE = np.array([0.0, 3, -1, 11, 12, 0, 1]), np.array([5.0, 9, 4, 12, 12, 1, 1])
SHARES = np.array([0.01, 0.2, 0.5, 0.9, 0.99, 0.3, 0.6])
SCIPY = {
    "poisson": lambda a: stats.poisson(MEAN),
    "negative_binomial": lambda a: stats.nbinom(1 / a, 1 / (1 + a * MEAN)),
    "binomial": lambda a: stats.binom(SIZE.astype(int), MEAN),
    "beta_binomial": lambda a: stats.betabinom(SIZE.astype(int), MEAN / a, (1 - MEAN) / a),
    "gamma": lambda a: stats.gamma(1 / a, scale=a * MEAN),
    "beta": lambda a: stats.beta(MEAN / a, (1 - MEAN) / a),
}


def family(name, y, size, extra):
    kind = FAMILIES[name]
    return kind(y, size, kind.links[0], extras=np.array([extra] if kind.dispersion else []))


@pytest.mark.parametrize("name", SCIPY)
def test_the_distribution_function(name):
    y = SHARES if name in ("gamma", "beta") else COUNTS
    ours = family(name, y, SIZE, -0.7)
    assert_allclose(ours.cdf(y, ours.link(MEAN)), SCIPY[name](ours.spread).cdf(y), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "plain"), [("negative_binomial", "poisson"), ("beta_binomial", "binomial")]
)
def test_with_no_overdispersion_it_is_the_plain_family(name, plain):
    ours = family(name, COUNTS, SIZE, 0.0)
    assert_allclose(ours.cdf(COUNTS, ours.link(MEAN)), SCIPY[plain](0).cdf(COUNTS), atol=1e-12)


def test_a_beta_binomial_of_many_trials():
    y = np.array([100.0, 250, 400, 600, 900])
    ours = family("beta_binomial", y, np.full(5, 1000.0), 0.3)
    expected = stats.betabinom(1000, 0.4 / ours.spread, 0.6 / ours.spread).cdf(y)
    assert_allclose(ours.cdf(y, ours.link(np.full(5, 0.4))), expected, atol=1e-3)
