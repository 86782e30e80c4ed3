import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixshrink as ms


def test_it_approaches_the_posterior_mean_under_a_gamma_prior():
    rng = np.random.default_rng(0)
    counts = rng.poisson(3 * rng.gamma(2, 1 / 4, 400_000))
    fit = ms.shrink(count=counts, exposure=3, method="robbins")
    small = np.arange(5)
    found = fit.predict(count=small, exposure=3)["estimate"]
    assert_allclose(found, (small + 2) / (3 + 4), rtol=0.04)


def test_a_count_with_none_above_it_keeps_its_raw_rate():
    fit = ms.shrink(count=[0, 0, 0, 0, 1, 1, 2, 9], exposure=2, method="robbins")
    assert_allclose(fit.estimate, np.array([0.5] * 4 + [1, 1, 2, 9]) / 2)
    assert "For 2 units" in fit.notes[-1]
    assert fit.table[["sd", "lower", "upper"]].isna().all(axis=None)


def test_monotone_pools_neighbours_that_are_out_of_order():
    # The formula gives 3 at a count of 0 (one unit) and 2/3 at 1 (three units).
    fit = ms.shrink(count=[0, 1, 1, 1, 2], method=ms.Robbins(monotone=True))
    assert_allclose(fit.estimate, [1.25] * 4 + [2])


@given(st.lists(st.integers(0, 12), min_size=2))
def test_monotone_never_falls(counts):
    fit = ms.shrink(count=counts, method=ms.Robbins(monotone=True))
    assert (np.diff(fit.predict(count=np.arange(20))["estimate"]) >= -1e-12).all()


def test_unequal_exposures_are_refused_with_a_way_out():
    with pytest.raises(ms.InputError, match=r"unit 'c' has 5 .*gamma_poisson"):
        ms.shrink(unit=list("abc"), count=[1, 2, 3], exposure=[1, 1, 5], method="robbins")
    with pytest.raises(ms.InputError, match="same exposure"):
        ms.shrink(count=[1, 2, 3], method="robbins").predict(count=[1], exposure=2)
