import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mixshrink.numerics.mixture_weights import relative, solve_weights


def problem(n=400, k=80, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(2, n) + rng.normal(size=n)
    return relative(-0.5 * (x - np.linspace(x.min(), x.max(), k)[:, None]) ** 2)[0]


def test_a_long_run_of_em_does_no_better():
    likelihood = problem(k=25)
    weights = np.full(25, 1 / 25)
    for _ in range(5000):
        weights *= (likelihood / (weights @ likelihood)).mean(axis=1)
    by_em = np.log(weights @ likelihood).sum()
    assert by_em - 1e-4 <= solve_weights(likelihood).loglik <= by_em + 0.01


def test_the_certificate_bounds_the_shortfall_of_an_unfinished_search():
    likelihood = problem()
    early, best = solve_weights(likelihood, max_steps=2), solve_weights(likelihood)
    assert best.converged
    assert not early.converged
    assert 0 < best.loglik - early.loglik <= early.gap


def test_copies_are_repeated_columns():
    likelihood, copies = problem(), np.arange(400) % 4
    repeated = solve_weights(likelihood.repeat(copies, axis=1))
    assert_allclose(solve_weights(likelihood, copies * 1.0).loglik, repeated.loglik, atol=1e-4)


def test_a_start_that_abandons_outliers_is_repaired_and_a_good_one_is_kept():
    likelihood = problem()
    best = solve_weights(likelihood, start=np.eye(80)[0])
    assert best.converged
    assert solve_weights(likelihood, start=best.weights).steps == 0


@given(st.integers(1, 60), st.integers(1, 90), st.sampled_from([0.01, 1, 100]), st.integers(0, 99))
def test_any_matrix_is_solved(n, k, contrast, seed):
    logs = contrast * np.random.default_rng(seed).normal(size=(k, n))
    likelihood = relative(np.concatenate([logs, logs[:2]]))[0]
    weights = solve_weights(likelihood).weights
    assert weights.min() >= 0
    assert_allclose(weights.sum(), 1)
    assert (likelihood / (weights @ likelihood)).sum(axis=1).max() <= n + 2e-4


@pytest.mark.r("mixsqp")
def test_mixsqp_does_no_better():
    from r_bridge.session import call

    likelihood = problem(k=30)
    source = "function(L) mixsqp::mixsqp(L, control = list(verbose = FALSE, tol.svd = 0))$x"
    theirs = np.log(call(source, L=likelihood.T) @ likelihood).sum()
    assert theirs - 1e-4 <= solve_weights(likelihood).loglik <= theirs + 0.01
