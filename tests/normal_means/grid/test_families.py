import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import mixshrink as ms
from mixshrink.core.mixture import MixturePrior, Normals, PointMasses, Uniforms, log_likelihoods
from mixshrink.core.units import Estimates
from mixshrink.normal_means.grid import deconvolver, sweeps
from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.numerics.mixture_weights import relative

UNIFORM = ["unimodal", "unimodal_symmetric", "unimodal_nonnegative", "unimodal_nonpositive"]
WITH_MODE = ["normal_scale_mixture", *UNIFORM]
LIKELIEST = [*WITH_MODE, "npmle"]
each_family = pytest.mark.parametrize("family", [*LIKELIEST, "deconvolver"])


def point_t(n, seed=0):
    rng = np.random.default_rng(seed)
    s = np.sqrt(1 + rng.exponential(size=n))
    return rng.normal((rng.random(n) > 0.7) * 2 * rng.standard_t(5, n), s), s


def certificate(prior, x, s):
    """max_k g_k − n, from the whole matrix."""
    likelihood, _ = relative(log_likelihoods(prior.components, Estimates.of(x, s)))
    return (likelihood @ (1 / (prior.weights @ likelihood))).max() - len(x)


def as_fitted(family, x, s):
    """On their default grids the uniform families count four more units at the mode."""
    extra = np.zeros(4 * family.startswith("unimodal"))
    return np.r_[x, extra], np.r_[s, extra]


def test_unimodal_intervals_cover_the_units_at_the_mode_in_every_data_set():
    """Plain maximum likelihood covers under 20% in the worst of these."""
    for number in range(40):
        rng = np.random.default_rng([0, 1, number])
        truth = (rng.random(1000) > 0.8) * 1.5 * rng.standard_t(5, 1000)
        lower, upper = ms.ebnm(rng.normal(truth), 1, "unimodal").interval(0.9).to_numpy().T
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.8


@pytest.mark.parametrize("family", LIKELIEST)
@pytest.mark.parametrize("spread", [1, 0.2])
def test_the_default_grid_loses_little_to_a_very_fine_one(family, spread):
    x, s = point_t(300)
    x = spread * x + 0.3
    fine = 0.02 * spread if family == "npmle" else np.linspace(0, np.abs(x).max() + 5, 600)
    default, best = ms.ebnm(x, s, family), ms.ebnm(*as_fitted(family, x, s), family, scale=fine)
    assert default.prior.loglik(best.units) > best.loglik - 0.05


def test_nested_families_are_in_order():
    x, s = point_t(400, 1)
    nested = ["point_normal", "normal_scale_mixture", "unimodal_symmetric", "unimodal", "npmle"]
    assert np.all(np.diff([ms.ebnm(x, s, family).loglik for family in nested]) > -0.05)


@pytest.mark.parametrize("family", ["normal_scale_mixture", "unimodal_symmetric", "npmle"])
@pytest.mark.parametrize("n", [3000, 25_000])
def test_the_certificate_of_a_large_fit_holds_on_all_the_data(family, n):
    x, s = point_t(n)
    x[0], s[1:4] = 1e4, 0
    fit = ms.ebnm(x, s, family)
    assert fit.converged
    assert certificate(fit.prior, *as_fitted(family, x, s)) <= sweeps.TOLERANCE


def test_passes_over_the_data_recover_from_a_bad_start():
    x, s = point_t(2500)
    grid = PointMasses(np.linspace(x.min(), x.max(), 30))
    found = sweeps.polish(grid, Sample.of(x, s), np.eye(30)[15])
    assert found.converged
    assert certificate(MixturePrior(found.weights, grid), x, s) == pytest.approx(
        found.gap, abs=1e-6
    )


def test_binning_keeps_the_count_the_outliers_and_nearly_the_likelihood():
    x, s = point_t(30_000)
    x[0] = 500
    units, copies = condensed(Sample.of(x, s))
    prior = MixturePrior([0.7, 0.29, 0.01], Normals(0, [0, 2.5, 200]))
    assert len(units) < 5000
    assert 500 in units.estimate
    assert_allclose(copies.sum(), len(x))
    binned = copies @ prior.posterior(units).pointwise_loglik
    assert binned == pytest.approx(prior.loglik(Estimates.of(x, s)), rel=1e-5)


@each_family
def test_a_far_outlier_keeps_its_value_and_leaves_the_rest_alone(family):
    x, s = point_t(300)
    far = -1e9 if family == "unimodal_nonpositive" else 1e9
    fit = ms.ebnm(np.append(x, far), np.append(s, 1), family)
    assert fit.converged
    assert len(fit.prior.weights) < 200
    assert fit.estimate.iloc[-1] == pytest.approx(far, abs=0.5)
    change = fit.estimate[:-1] - ms.ebnm(x, s, family).estimate
    assert np.sqrt(np.mean(change**2)) < (0.2 if family == "deconvolver" else 0.05)


@each_family
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
def test_shift_and_scale(family, shift, scale):
    x, s = point_t(100)
    moved = ms.ebnm(shift + scale * x, scale * s, family, mode=shift).estimate
    assert_allclose((moved - shift) / scale, ms.ebnm(x, s, family).estimate, atol=1e-3)


def test_nonpositive_mirrors_nonnegative():
    x, s = point_t(200)
    mirrored = ms.ebnm(-x, s, "unimodal_nonpositive", mode=-0.5)
    assert_allclose(-mirrored.estimate, ms.ebnm(x, s, UNIFORM[2], mode=0.5).estimate, atol=1e-3)


@each_family
def test_exact_and_empty_units(family):
    x, s = point_t(60)
    side = -1 if family == "unimodal_nonpositive" else 1
    x[:3], s[:4] = [0, side * 0.1, side * 30.7], [0, 0, 0, np.inf]
    fit = ms.ebnm(x, s, family, mode=0)
    assert_array_equal(fit.estimate[:3], x[:3])
    assert_array_equal(fit.sd[:3], 0)
    assert_allclose([fit.estimate[3], fit.sd[3]], [fit.prior.mean, fit.prior.sd])
    assert np.isfinite(fit.loglik)


def test_an_exact_value_on_the_wrong_side_is_kept_and_noted():
    fit = ms.ebnm([-1, 1, 2], [0, 1, 1], "unimodal_nonnegative")
    assert (fit.estimate[0], fit.loglik) == (-1, -np.inf)
    assert "no mass" in " ".join(fit.notes)
    assert np.isfinite(ms.ebnm([-1, 1, 2], [0, 1, 1], "unimodal_nonnegative", "estimate").loglik)


@each_family
@pytest.mark.parametrize("x", [[2.0], [0.0, 0.0, 0.0], [3.0, 3.0]])
def test_one_unit_or_identical_ones(family, x):
    assert_allclose(ms.ebnm(x, 1, family, "estimate").estimate, x, atol=1e-6)


@pytest.mark.parametrize("family", WITH_MODE)
def test_an_estimated_mode_is_as_good_as_any_of_a_scan(family):
    x, s = point_t(150, 2)
    scan = max(ms.ebnm(x + 40, s, family, mode).loglik for mode in np.arange(36, 44, 0.25))
    assert ms.ebnm(x + 40, s, family, "estimate").loglik > scan - 0.05


@each_family
def test_g_init_keeps_its_grid_and_mode(family):
    x, s = point_t(200)
    first = ms.ebnm(x, s, family, mode=0.3)
    again = ms.ebnm(x[:100], s[:100], family, g_init=first)
    for new, old in zip(
        *(vars(f.prior.components[0]).values() for f in (again, first)), strict=True
    ):
        assert_allclose(new, old, atol=1e-12)
    if family != "deconvolver":
        assert certificate(again.prior, x[:100], s[:100]) < 1e-3


def test_scale_is_the_distance_between_atoms_or_their_places():
    x = np.array([0.0, 0.4, 2.2])
    assert_allclose(ms.ebnm(x, 1, "npmle", scale=1).prior.components[0].location, [0, 1, 2, 3])
    assert_allclose(ms.ebnm(x, 1, "npmle", scale=[2, -1]).prior.components[0].location, [-1, 2])


def test_data_too_spread_out_for_atoms_gets_normals_and_is_hardly_shrunk():
    x = np.random.default_rng(0).normal(0, 1e6, 1500)
    fit = ms.ebnm(x, 1, "npmle")
    assert "narrow normals" in " ".join(fit.notes)
    assert_allclose(fit.estimate, x, atol=0.01)


def test_the_deconvolver_maximises_its_penalised_likelihood():
    x, s = point_t(300)
    prior = ms.ebnm(x, s, "deconvolver").prior
    atoms, basis = prior.components[0].location, deconvolver._spline_basis(len(prior.weights))
    density = stats.norm.pdf(x, atoms[:, None], s)

    def weights(alpha):
        return np.exp(basis @ alpha) / np.exp(basis @ alpha).sum()

    best = optimize.minimize(
        lambda alpha: np.linalg.norm(alpha) - np.log(weights(alpha) @ density).sum(), np.ones(5)
    )
    assert_allclose(prior.weights, weights(best.x), atol=1e-4)


@pytest.mark.r("splines")
def test_the_spline_basis_is_that_of_r():
    from r_bridge.session import call

    theirs = call("function() scale(splines::ns(1:30, df = 5))[, ] / sqrt(29)")
    assert_allclose(deconvolver._spline_basis(30), theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("npmle", {"scale": 1e-9}, "limit of 2,000"),
        ("unimodal", {"scale": np.arange(1500)}, "limit of 2,000"),
        ("npmle", {"g_init": MixturePrior(1, Uniforms(0, 1))}, "point masses or normals"),
        ("unimodal", {"g_init": MixturePrior(1, Normals(0, 1))}, "not of the family"),
        ("unimodal", {"g_init": MixturePrior([1, 1], Uniforms([0, 2], [1, 3]))}, "not of the"),
        (UNIFORM[2], {"g_init": MixturePrior([1, 1], Uniforms([-1, 0], [0, 1]))}, "not of the"),
        (WITH_MODE[0], {"g_init": MixturePrior([1, 1], Normals([0, 1], 1))}, "not of the"),
        ("unimodal", {"scale": [-1, 1]}, "scale"),
    ],
)
def test_what_does_not_suit_is_refused(family, options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.ebnm([0.0, 1.0, 5.0], 1, family, **options)
