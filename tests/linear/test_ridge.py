import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import mixshrink as ms


def penalised(x, size, penalty):
    """Minimise Σ size (θ − x)² + penalty Σ (θ − μ)² as one least-squares problem."""
    k = len(x)
    rows = np.r_[
        np.c_[np.diag(np.sqrt(size)), np.zeros(k)], penalty**0.5 * np.c_[np.eye(k), -np.ones(k)]
    ]
    return np.linalg.lstsq(rows, np.r_[np.sqrt(size) * x, np.zeros(k)], rcond=None)[0][:k]


def lowest(error):
    return np.exp(minimize_scalar(lambda t: error(np.exp(t)), bounds=(-5, 5)).x)


@pytest.mark.parametrize("weighted", [True, False])
def test_the_penalty_is_that_of_refitting_without_each_measurement(weighted):
    rng = np.random.default_rng(0)
    n = np.array([1, 1, 2, 2, 3, 4, 5, 7, 9])
    codes = np.repeat(np.arange(9), n)
    y = rng.normal(rng.normal(5, 1.3, 9)[codes], 1.5)

    def fitted(kept, penalty):
        count = np.bincount(codes[kept], minlength=9)
        mean = np.bincount(codes[kept], y[kept], 9) / np.maximum(count, 1)
        return penalised(mean, count if weighted else np.minimum(count, 1), penalty)

    def error(penalty):
        rows = np.arange(len(y))
        misses = np.array([y[j] - fitted(rows != j, penalty)[codes[j]] for j in rows])
        return np.sum(misses**2 / (1 if weighted else n[codes]))

    fit = ms.shrink(unit=codes, value=y, method=ms.Ridge(weighted=weighted))
    assert_allclose(fit.estimate, fitted(slice(None), lowest(error)), atol=1e-4)
    assert 0.02 < fit.table["shrinkage"].median() < 0.9


@pytest.mark.parametrize("weighted", [True, False])
def test_estimates_minimise_steins_risk_estimate(weighted):
    rng = np.random.default_rng(0)
    d = rng.uniform(0.3, 2, 15)
    x, size = rng.normal(3, np.sqrt(2 + d)), np.median(d) / d if weighted else np.ones(15)

    def risk(penalty):
        hat = np.array([penalised(column, size, penalty) for column in np.eye(15)]).T
        return size @ ((hat @ x - x) ** 2 + 2 * d * np.diag(hat))

    fit = ms.shrink(estimate=x, se=np.sqrt(d), method=ms.Ridge(weighted=weighted))
    assert_allclose(fit.estimate, penalised(x, size, lowest(risk)), atol=1e-4)


def test_counts_are_weighted_by_their_trials():
    rng = np.random.default_rng(0)
    n = rng.integers(10, 90, 25)
    hits = rng.binomial(n, rng.beta(5, 9, 25))
    x = np.arcsin(np.sqrt((hits + 0.25) / (n + 0.5)))
    expected = np.sin(ms.shrink(estimate=x, se=0.5 / np.sqrt(n), method="ridge").estimate) ** 2
    assert_allclose(
        ms.shrink(successes=hits, trials=n, method="ridge").estimate, expected, atol=1e-5
    )


@pytest.mark.parametrize(("penalty", "expected"), [(0, [0, 2, 10]), (1, [2, 3, 7])])
def test_saids_penalty_moves_all_units_alike(penalty, expected):
    data = pd.DataFrame({"mean": [0, 2, 10], "n": [2, 5, 40]})
    fit = ms.shrink(data, mean="mean", sd=1, n="n", method=ms.Ridge(penalty, weighted=False))
    assert_allclose(fit.estimate, expected)


@pytest.mark.parametrize("penalty", [-1, np.nan, np.inf, "cv"])
def test_a_bad_penalty_is_refused(penalty):
    with pytest.raises(ms.InputError, match="penalty must be"):
        ms.Ridge(penalty)
