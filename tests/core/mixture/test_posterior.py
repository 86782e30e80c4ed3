import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

import mixshrink as ms
from mixshrink import storage
from mixshrink.core.mixture import (
    Exponentials,
    MixturePrior,
    Normals,
    PointMasses,
    TruncatedNormals,
    Uniforms,
    log_likelihoods,
)
from mixshrink.core.units import Estimates, Proportions, Rates


def priors(shift=0.0, scale=1.0):
    def at(*values):
        return shift + scale * np.array(values, dtype=float)

    def wide(*values):
        return scale * np.array(values, dtype=float)

    return {
        "atoms": MixturePrior([0.2, 0.5, 0.3], PointMasses(at(2, 0, -1))),
        "normals": MixturePrior([0.5, 0.3, 0.2], Normals(at(0, 0, 4), wide(0, 2, 0.25))),
        "uniforms": MixturePrior(
            [0.3, 0.2, 0.3, 0.2], Uniforms(at(0, -3, 0, 0), at(0, 0, 2**-7, 5))
        ),
        "laplace": MixturePrior(
            [0.6, 0.2, 0.1, 0.1], (PointMasses(at(0)), Exponentials(at(0), wide(-2, 2, 0.01)))
        ),
        "binary": MixturePrior(
            [0.5, 0.5], (PointMasses(at(0)), TruncatedNormals(at(1), wide(0.5), at(0), np.inf))
        ),
        "all": MixturePrior(
            [0.2, 0.1, 0.3, 0.2, 0.1, 0.1],
            (
                Uniforms(at(-4), at(-3)),
                TruncatedNormals(at(0), wide(1), at(2), at(3)),
                PointMasses(at(1, -1)),
                Normals(at(0), wide(1)),
                Exponentials(at(3), wide(1)),
            ),
        ),
    }


def scipy_components(prior):
    """Each component as an atom or as a SciPy distribution."""
    for block in prior.components:
        for values in zip(*vars(block).values(), strict=True):
            match block, values:
                case (PointMasses(), [a]) | (Normals(), [a, 0]):
                    yield a, None
                case Normals(), [mean, sd]:
                    yield stats.norm(mean, sd), 1
                case Uniforms(), [low, high]:
                    yield (low, None) if low == high else (stats.uniform(low, high - low), 1)
                case Exponentials(), [origin, scale]:
                    yield stats.expon(origin * np.sign(scale), abs(scale)), np.sign(scale)
                case TruncatedNormals(), [mean, sd, low, high]:
                    yield stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd), 1


def integrate(prior, x, se, breaks=()):
    """The posterior as points with masses, by Gauss–Legendre panels, and the log marginal."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    fine = np.geomspace(1e-4, 1, 20)
    corners = np.add.outer([-4, -3, 0, 2**-7, 2, 3, 5], np.r_[-fine, 0, fine]).ravel()
    edges = np.unique(np.r_[np.arange(-90, 90, 0.25), corners, breaks])
    half = np.diff(edges)[:, None] / 2
    grid, step = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
    points, logs = [], []
    for weight, (part, sign) in zip(prior.weights, scipy_components(prior), strict=True):
        points.append([part] if sign is None else grid)
        logs.append(
            np.log(weight) + ([0] if sign is None else part.logpdf(sign * grid) + np.log(step))
        )
    points, logs = np.concatenate(points), np.concatenate(logs)
    logs += stats.norm.logpdf(x, points, se) if np.isfinite(se) else 0
    return points, np.exp(logs - logsumexp(logs)), logsumexp(logs)


X = np.array([0.0, 0.7, -2.5, 3.5, 45.0, -44.0, 1.0, 2.0, 9.0, 0.5])
SE = np.array([1.0, 0.3, 1.0, 2.0, 1.0, 1.0, 1e6, np.inf, 0.1, 30.0])
UNITS = Estimates.of(X, SE)
each_prior = pytest.mark.parametrize("name", priors())


@each_prior
def test_summaries_agree_with_numerical_integration(name):
    prior = priors()[name]
    posterior = prior.posterior(UNITS)
    cdf = posterior.cdf(0.5)
    for i, (x, se) in enumerate(zip(X, SE, strict=True)):
        points, mass, loglik = integrate(prior, x, se)
        mean = mass @ points
        assert_allclose(posterior.pointwise_loglik[i], loglik, rtol=1e-10, atol=1e-10)
        assert_allclose(posterior.mean[i], mean, rtol=1e-9, atol=1e-11)
        assert_allclose(posterior.sd[i], np.sqrt(mass @ (points - mean) ** 2), 1e-7, 1e-14)
        lfsr = min(mass[points <= 0].sum(), mass[points >= 0].sum())
        assert_allclose(posterior.lfsr[i], lfsr, rtol=1e-7, atol=1e-300)
        assert_allclose(cdf[i], mass[points <= 0.5].sum(), rtol=1e-7, atol=1e-300)


@each_prior
@pytest.mark.parametrize("q", [1e-9, 0.025, 0.4, 0.5, 0.975, 1 - 1e-9])
def test_a_quantile_is_where_the_cdf_passes_q(name, q):
    posterior = priors()[name].posterior(UNITS)
    value = posterior.quantile(q)
    slack = 1e-6 * min(q, 1 - q)
    assert np.all(posterior.cdf(value + 1e-13) >= q - slack)
    assert np.all(posterior.cdf(value - 1e-13) <= q + slack)


@each_prior
@pytest.mark.parametrize("level", [0.5, 0.9])
def test_no_interval_of_a_fine_search_is_narrower(name, level):
    prior = priors()[name]
    posterior = prior.posterior(UNITS)
    lower, upper = posterior.narrowest(level)
    assert np.all(posterior.cdf(upper) - posterior.cdf(lower - 1e-12) >= level - 1e-8)
    p = np.tile(np.linspace(1e-9, 1 - level - 1e-9, 400), len(X))
    many = prior.posterior(Estimates.of(X.repeat(400), SE.repeat(400)))
    widths = (many.quantile(p + level) - many.quantile(p)).reshape(len(X), -1)
    assert np.all(upper - lower <= widths.min(axis=1) + 1e-7)


def test_the_narrowest_interval_leaves_out_two_small_far_modes():
    prior = MixturePrior([0.031, 0.951, 0.018], Normals([-50, 0, 80], 1))
    lower, upper = prior.posterior(Estimates.of(np.zeros(1), np.full(1, np.inf))).narrowest(0.95)
    assert_allclose([-lower[0], upper[0]], stats.norm.ppf(0.5 + 0.95 / 0.951 / 2), atol=1e-5)


@each_prior
def test_draws_follow_the_cdf(name):
    posterior = priors()[name].posterior(UNITS)
    draws = posterior.sample(20_000, np.random.default_rng(1))
    for q in (0.05, 0.3, 0.6, 0.95):
        value = posterior.quantile(q)
        assert_allclose((draws <= value).mean(axis=0), posterior.cdf(value), atol=0.015)


@each_prior
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
def test_shift_and_scale(name, shift, scale):
    plain = priors()[name].posterior(UNITS)
    moved = priors(shift, scale)[name].posterior(Estimates.of(shift + scale * X, scale * SE))
    tolerance = 2e-6 if shift else 1e-9
    assert_allclose((moved.mean - shift) / scale, plain.mean, atol=tolerance)
    assert_allclose(moved.sd / scale, plain.sd, atol=tolerance)
    assert_allclose((moved.quantile(0.93) - shift) / scale, plain.quantile(0.93), atol=tolerance)
    assert_allclose(moved.loglik + 9 * np.log(scale), plain.loglik, atol=1e-5)


def test_exact_units_keep_their_values():
    posterior = priors()["normals"].posterior(Estimates.of(np.array([0.0, -1.5]), np.zeros(2)))
    draw = posterior.sample(1, np.random.default_rng(0))[0]
    for values in (posterior.mean, posterior.quantile(0.1), *posterior.narrowest(0.9), draw):
        assert_array_equal(values, [0, -1.5])
    assert_array_equal(posterior.sd, 0)
    assert_array_equal(posterior.lfsr, [1, 0])
    assert_allclose(posterior.loglik, np.log(0.5 * 0.3 * stats.norm.pdf(-1.5, 0, 2)))


@each_prior
def test_the_prior_cdf_agrees_with_scipy(name):
    prior, at = priors()[name], np.array([-np.inf, -3.5, -1, 0, 0.004, 2.5, 7, np.inf])
    parts = [
        at >= part if sign is None else part.cdf(at) if sign > 0 else part.sf(-at)
        for part, sign in scipy_components(prior)
    ]
    assert_allclose(prior.cdf(at), prior.weights @ np.array(parts), atol=1e-12)


def test_counts_with_atoms_on_the_boundary():
    hits, size = np.array([0.0, 3, 5, 0]), np.array([5.0, 7, 5, 0])
    atoms, weights = np.array([0.4, 0, 1]), np.array([0.5, 0.3, 0.2])
    for units, pmf in (
        (Proportions(pd.RangeIndex(4), hits, size), stats.binom.pmf(hits, size, atoms[:, None])),
        (Rates(pd.RangeIndex(4), hits, size), stats.poisson.pmf(hits, size * atoms[:, None])),
    ):
        assert_allclose(np.exp(log_likelihoods(PointMasses(atoms), units)), pmf)
        posterior = MixturePrior(weights, PointMasses(atoms)).posterior(units)
        assert_allclose(posterior.loglik, np.log(weights @ pmf).sum())
        assert_allclose(posterior.mean, weights * atoms @ pmf / (weights @ pmf))
        assert_allclose(posterior.responsibilities(), weights[:, None] * pmf / (weights @ pmf))


def test_data_that_no_atom_allows_has_no_likelihood_but_an_estimate():
    units = Proportions(pd.RangeIndex(1), np.array([4.0]), np.array([5.0]))
    posterior = MixturePrior([0.9, 0.1], PointMasses([0, 1])).posterior(units)
    assert (posterior.loglik, posterior.mean[0]) == (-np.inf, 1)


def test_tiles_and_threads_change_nothing(monkeypatch):
    x = np.random.default_rng(0).normal(0, 3, 12_000)
    results = []
    for threads in "12":
        monkeypatch.setenv("MIXSHRINK_THREADS", threads)
        posterior = priors()["all"].posterior(Estimates.of(x, np.ones(len(x))))
        results.append([posterior.mean, posterior.sample(1, np.random.default_rng(0))[0]])
    assert_array_equal(*results)
    assert_allclose(posterior.predict(Estimates.of(x[-3:], np.ones(3))).mean, posterior.mean[-3:])


def test_saving_and_pickling(tmp_path):
    posterior = priors()["all"].posterior(UNITS)
    storage.save(posterior, tmp_path / "posterior")
    for copy in (ms.load(tmp_path / "posterior"), pickle.loads(pickle.dumps(posterior))):
        assert_array_equal(copy.quantile(0.3), posterior.quantile(0.3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Normals(0, -1), "sd from 0"),
        (lambda: Normals([0, 1], [1, 2, 3]), "one length"),
        (lambda: Uniforms(1, 0), "low ≤ high"),
        (lambda: PointMasses([np.nan]), "finite"),
        (lambda: MixturePrior([1], PointMasses([0, 1])), "each of the 2"),
        (lambda: MixturePrior([1, -1], PointMasses([0, 1])), "from 0 up"),
        (lambda: MixturePrior([1], [0.0]), "blocks"),
        (lambda: priors()["normals"].posterior(Rates(pd.RangeIndex(1), X, X)), "only point"),
        (lambda: priors()["atoms"].posterior(Rates(pd.RangeIndex(1), X, X)), "impossible"),
    ],
)
def test_bad_priors_are_refused(build, message):
    with pytest.raises(ms.InputError, match=message):
        build()


@pytest.mark.parametrize("equal", [True, False])
def test_interpolation_among_very_many_units_agrees_with_the_direct_sums(equal):
    rng = np.random.default_rng(0)
    x, se = rng.normal(0, 2, 24_000), np.ones(24_000) if equal else rng.uniform(1, 1.5, 24_000)
    se[:2] = 0, np.inf
    many = priors()["all"].posterior(Estimates.of(x, se))
    few = many.predict(Estimates.of(x[:1500], se[:1500]))
    for part in ("pointwise_loglik", "mean", "sd"):
        assert_allclose(getattr(many, part)[:1500], getattr(few, part), rtol=0, atol=1e-8)
    assert_allclose(many.quantile(0.9)[:1500], few.quantile(0.9), rtol=0, atol=1e-8)
