import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import mixshrink as ms
from mixshrink.normal_means import npeb


def by_the_definition(x, variance, h):
    """The slope of log g by central differences, one unit at a time."""
    estimates = []
    for own, d in zip(x, variance, strict=True):
        near = (1 + h) * d > variance
        sd = np.sqrt((1 + h) * np.maximum(d, variance[near]) - variance[near])
        up, down = (np.log(norm.pdf(own + step, x[near], sd).sum()) for step in (1e-5, -1e-5))
        estimates.append(own + d * (up - down) / 2e-5)
    return estimates


@pytest.mark.parametrize("h", [0.1, 0.25, 1])
def test_it_matches_the_definition_over_several_tiles(h):
    rng = np.random.default_rng(0)
    se = rng.uniform(0.3, 2, 220)
    x = rng.normal(rng.normal(size=220), se)
    x, se = np.r_[x, x[:30]], np.r_[se, se[:30]]
    fit = ms.shrink(estimate=x, se=se, method=ms.NPEB(bandwidth=h))
    assert_allclose(fit.estimate, by_the_definition(x, se**2, h), atol=1e-7)
    assert fit.table[["sd", "lower", "upper", "shrinkage"]].isna().all(axis=None)
    assert fit.prior is None


def test_rounding_does_not_decide_a_tie_at_the_bound():
    n = np.array([4, 5, 8, 10, 12, 15, 16, 20, 25, 28, 35])
    x, se = np.sin(n) / 4, n**-0.5
    fits = [ms.shrink(estimate=c * x, se=c * se, method="npeb").estimate / c for c in (1, 0.3, 7)]
    assert_allclose(fits[1:], [fits[0]] * 2, atol=1e-12)


def test_a_new_unit_gets_what_a_refit_would_give_it():
    x = np.random.default_rng(1).normal(size=50)
    fit = ms.shrink(estimate=x, se=1, method="npeb")
    for value, se in [(0.3, 1), (9, 1), (1e4, 2), (0.3, 0.01)]:
        refit = ms.shrink(estimate=[*x, value], se=[*np.ones(50), se], method="npeb")
        predicted = fit.predict(estimate=[value], se=[se])["estimate"].iloc[0]
        assert predicted == pytest.approx(refit.estimate.iloc[-1], rel=1e-12)


@pytest.mark.parametrize("h", [0, -1, np.nan, np.inf, "wide"])
def test_a_bad_bandwidth_is_refused(h):
    with pytest.raises(ms.InputError, match="bandwidth"):
        ms.NPEB(bandwidth=h)


def test_the_limit_counts_distinct_units():
    many = np.arange(npeb.MAX_DISTINCT + 1.0)
    with pytest.raises(ms.InputError, match="npml"):
        ms.shrink(estimate=many, se=1, method="npeb")
    assert ms.shrink(estimate=many % 7, se=1, method="npeb").estimate.nunique() == 7
