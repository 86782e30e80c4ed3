"""The parametric families against quadrature, brute force and invariances."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mixshrink as ms
from mixshrink.core.units import Estimates
from mixshrink.normal_means.parametric.likelihood import Point, Sample, evaluate

SLABS = ["point_normal", "point_laplace", "point_exponential", "generalized_binary"]
SCALED = ["normal", "horseshoe", *SLABS]
SCALE = 1.5


def horseshoe_density(theta):
    """Carvalho, Polson and Scott's closed form, e^k E₁(k) / √(2π³)."""
    k = (theta / SCALE) ** 2 / 2
    safe = np.minimum(k, 600)
    series = (1 - 1 / k + 2 / k**2 - 6 / k**3) / k
    return np.where(k < 600, np.exp(safe) * special.exp1(safe), series) / (
        SCALE * np.sqrt(2 * np.pi**3)
    )


LOG_SLABS = {
    "normal": stats.norm(0, SCALE).logpdf,
    "point_normal": stats.norm(0, SCALE).logpdf,
    "point_laplace": stats.laplace(0, SCALE).logpdf,
    "point_exponential": stats.expon(0, SCALE).logpdf,
    "generalized_binary": stats.truncnorm(-10, np.inf, SCALE, SCALE / 10).logpdf,
    "horseshoe": lambda theta: np.log(horseshoe_density(theta)),
}


def by_quadrature(family, weight, x, s):
    """The log marginal, mean, sd and sign rate, by Gauss–Legendre panels that crowd at 0."""
    half = np.union1d(np.geomspace(1e-13, 1, 120), np.linspace(1, abs(x) + 12 * s + 3, 700))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    panels = [
        ((a + b) / 2, (b - a) / 2) for a, b in pairwise(np.union1d(np.arange(0, 1, 0.02), half))
    ]
    theta, step = (
        np.concatenate(v)
        for v in zip(*((m + h * nodes, h * weights) for m, h in panels), strict=True)
    )
    theta, step = np.r_[-theta, theta], np.r_[step, step]
    with np.errstate(divide="ignore"):
        logs = np.r_[np.log(weight * step) + LOG_SLABS[family](theta), np.log(1 - weight)]
    theta = np.r_[theta, 0]
    logs += stats.norm.logpdf(x, theta, s)
    mass = special.softmax(logs)
    mean = mass @ theta
    lfsr = min(mass[theta <= 0].sum(), mass[theta >= 0].sum())
    return special.logsumexp(logs), mean, np.sqrt(mass @ (theta - mean) ** 2), lfsr


def simulate(n, seed=0, equal=False):
    rng = np.random.default_rng(seed)
    s = np.ones(n) if equal else rng.lognormal(0, 0.5, n)
    return rng.normal((rng.random(n) < 0.4) * (1 + 2 * rng.standard_t(5, n)), s), s


@pytest.mark.parametrize("name", SCALED)
@pytest.mark.parametrize("s", [0.3, 2.0])
@pytest.mark.parametrize("z", [-40, -3, 0.2, 2, 8, 40])
def test_moments_match_quadrature(name, s, z):
    family, weight = ms.priors.family(name), 0.3 if name in SLABS else 1.0
    point, x = Point(np.log(weight), np.log(SCALE), 0.0), np.array([z * s])
    expected = by_quadrature(name, weight, z * s, s)
    fit = ms.ebnm(x, s, g_init=family.prior_at(point), fix_g=True)
    found = fit.loglik, fit.estimate[0], fit.sd[0], fit.lfsr[0]
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)

    # The search and the factorisation have formulas of their own.
    at = evaluate(Sample(x, s), family._slab, point, False)
    mean = at.share * at.slab.mean
    sd = np.sqrt(at.share * at.slab.variance + (at.slab.mean - mean) * mean)
    found = at.value - np.log(2 * np.pi) / 2, mean[0], sd[0]
    assert_allclose(found, expected[:3], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", SCALED)
def test_derivatives_match_differences(name):
    x, s = simulate(9000)
    x[:2], s[2] = (60, -60), 500
    free = 2 if name == "generalized_binary" else 3
    slab, point, h = ms.priors.family(name)._slab, np.array([-0.7, 0.4, 0.3]), 1e-5

    def at(where):
        return evaluate(Sample(x, s), slab, Point(*where), free == 3)

    for i in range(free):
        up, down = at(point + h * np.eye(3)[i]), at(point - h * np.eye(3)[i])
        assert at(point).gradient[i] == pytest.approx((up.value - down.value) / (2 * h), rel=1e-5)
        slope = np.subtract(up.gradient, down.gradient) / (2 * h)
        assert_allclose(at(point).hessian[i], slope, rtol=1e-5)


@pytest.mark.parametrize("name", SLABS[:3])
def test_the_highest_of_several_peaks_is_found(name):
    """Two clusters, and standard errors of two sizes that ask for different scales."""
    rng = np.random.default_rng(3)
    s = np.repeat([0.05, 3.0], 40)
    x = rng.normal(np.r_[rng.normal(0, 0.1, 40), rng.choice([-9, 14], 40)], s)
    family, units = ms.priors.family(name), Estimates.of(x, s)

    def loss(v):
        return -family.prior_at(Point(*v)).loglik(units)

    bounds = [(-8, 0), (-5, 5), (-20, 20)]
    starts = [(-0.5, t, mode) for t in (-2, 2.5) for mode in (-10, 0, 14)]
    best = min(optimize.minimize(loss, start, bounds=bounds).fun for start in starts)
    assert ms.ebnm(x, s, name, "estimate").loglik > -best - 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_a_spike_on_any_one_precise_unit_does_no_better(seed):
    rng = np.random.default_rng(seed)
    s = np.exp(rng.uniform(-7, 3, 40))
    x = rng.normal(rng.normal(size=40), s)
    best = max(ms.ebnm(x, s, mode=mode).loglik for mode in x[s < 0.1])
    assert ms.ebnm(x, s, mode="estimate").loglik > best - 1e-6


def test_the_spike_goes_to_the_larger_cluster_not_the_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(np.repeat([-50, 80], [3000, 2000]))
    assert ms.ebnm(x, 1, mode="estimate").prior.mode == pytest.approx(-50, abs=0.1)


def test_the_normal_family_has_a_closed_form_for_equal_errors():
    x, _ = simulate(200, equal=True)
    prior = ms.ebnm(x, 1, "normal", "estimate").prior
    assert_allclose([prior.mode, prior.scale**2], [x.mean(), x.var() - 1], rtol=1e-6)


def test_the_point_mass_is_the_weighted_mean():
    x, s = simulate(50)
    fit, mean = ms.ebnm(x, s, "point_mass", "estimate"), np.average(x, weights=s**-2)
    assert_allclose(fit.estimate, mean)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(x, mean, s).sum())


@pytest.mark.parametrize("name", SCALED)
def test_too_little_spread_gives_the_point_mass(name):
    x = np.linspace(-0.6, 0.5, 40)
    fit = ms.ebnm(x, 1, name)
    assert fit.converged
    assert (fit.table[["estimate", "sd", "lower", "upper"]] == 0).all(axis=None)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(x).sum())
    assert ms.ebnm(3 + x, 1, name, g_init=fit).estimate.min() > 1


def test_a_slab_may_take_all_the_weight():
    x = np.linspace(-6, 6, 101)
    assert ms.ebnm(x).prior.weight == 1
    assert ms.ebnm(x).loglik == pytest.approx(ms.ebnm(x, 1, "normal").loglik)


def test_binning_keeps_a_signal_at_the_limit_of_detection():
    x = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000) * 1.002
    assert ms.ebnm(x, 1, "normal").prior.scale ** 2 == pytest.approx(np.mean(x**2) - 1, rel=1e-4)
    assert ms.ebnm(x).loglik > ms.ebnm(x, 1, "normal").loglik - 1e-6


@pytest.mark.parametrize("name", SCALED)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_of_measure_do_not_matter(name, unit):
    x, s = simulate(80)
    shift = 0 if name == "generalized_binary" else 1e9
    fit, moved = (
        ms.ebnm(x, s, name, "estimate"),
        ms.ebnm((x + shift) * unit, s * unit, name, "estimate"),
    )
    assert_allclose(moved.estimate / unit - shift, fit.estimate, atol=1e-4)
    assert_allclose(moved.sd / unit, fit.sd, atol=1e-4)


def test_exact_values_inform_the_spike_and_the_slab():
    x = np.r_[np.zeros(30), np.linspace(-4, 4, 10)]
    for mode, shift in ((0, 0), ("estimate", 7.5)):
        prior = ms.ebnm(x + shift, 0, mode=mode).prior
        expected = [0.25, np.sqrt(np.mean(x[30:] ** 2)), shift]
        assert_allclose([prior.weight, prior.scale, prior.mode], expected, rtol=1e-5)


def test_the_horseshoe_prior_has_the_published_density():
    edges = np.array([0.01, 0.5, 3.0, 200.0])
    prior, h = ms.priors.Horseshoe(SCALE), 1e-4 * edges
    slope = (prior.cdf(edges + h) - prior.cdf(edges - h)) / (2 * h)
    assert_allclose(slope, horseshoe_density(edges), rtol=1e-6)
    assert ms.ebnm([1.0, 0.0], [1, np.inf], g_init=prior, fix_g=True).sd[1] == np.inf


def test_generalized_binary_takes_its_mode_and_ratio():
    rng = np.random.default_rng(0)
    x = rng.normal(np.repeat([0, 5], [700, 300]), 0.5)
    slab = ms.ebnm(x, 0.5, "generalized_binary", scale=0.02).prior.components[1]
    assert_allclose([slab.mean[0], slab.sd[0]], [5, 0.1], rtol=0.02)
    fit = ms.ebnm(x, 0.5, "generalized_binary", mode=4)
    assert (fit.df, fit.prior.components[1].mean[0]) == (1, 4)


@given(
    st.lists(
        st.tuples(st.floats(-1e3, 1e3), st.sampled_from([1e-3, 0.5, 1.0, 30.0, 1e6])),
        min_size=1,
        max_size=12,
    )
)
def test_a_wider_family_is_never_less_likely(pairs):
    x, s = np.array(pairs).T
    names = ["point_mass", "normal", "point_normal", "point_laplace", "point_exponential"]
    fixed = {name: ms.ebnm(x, s, name).loglik for name in names}
    slack = 1e-6 + 1e-12 * abs(fixed["point_mass"])
    assert min(fixed.values()) >= fixed["point_mass"] - slack
    assert fixed["point_normal"] >= fixed["normal"] - slack
    assert ms.ebnm(x, s, "normal", "estimate").loglik >= fixed["normal"] - slack
