import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from mixshrink.evaluate.holdout import repeated_thinning

K = 40_000
LABELS = pd.RangeIndex(K)


def full(value):
    return np.full(K, float(value))


# Each has true level 0.3, and the variance of the raw estimate from all its data.
KINDS = {
    "measurements": (
        lambda r: ms.Measurements.of(
            r.normal(0.3, 2, 5 * K), np.repeat(LABELS, 5).to_numpy(), LABELS
        ),
        4 / 5,
    ),
    "estimates": (lambda r: ms.Estimates.of(r.normal(0.3, 2, K), full(2)), 4),
    "proportions": (
        lambda r: ms.Proportions(LABELS, r.binomial(10, 0.3, K) * 1.0, full(10)),
        0.021,
    ),
    "huge proportions": (
        lambda r: ms.Proportions(LABELS, r.binomial(10**10, 0.3, K) * 1.0, full(1e10)),
        0.21e-10,
    ),
    "rates": (lambda r: ms.Rates(LABELS, r.poisson(6, K) * 1.0, full(20)), 0.015),
}


@pytest.mark.parametrize(("make", "variance"), KINDS.values(), ids=KINDS)
def test_thinning_gives_independent_parts_of_the_right_precision(make, variance):
    rng = np.random.default_rng(0)
    units = make(rng)
    for train, held_out in repeated_thinning(units, rng):
        z = (np.array([train.raw, held_out]) - 0.3) / np.sqrt(variance * np.array([[1.25], [5]]))
        assert_allclose(z @ z.T / K, np.eye(2), atol=0.04)
        assert np.mean(train.raw_se**2) == pytest.approx(1.25 * variance, rel=0.15)
        assert_allclose(0.8 * train.raw + 0.2 * held_out, units.raw, atol=1e-12)
