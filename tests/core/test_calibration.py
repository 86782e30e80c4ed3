from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixshrink as ms
from case_studies.prior_families import CALIBRATED, study
from mixshrink.core.intervals import smoothed
from mixshrink.core.linear import NormalPrior
from mixshrink.methods import suitable


def calibrated(fit, level=0.9):
    return fit.interval(level, "calibrated").to_numpy().T


def coverage(simulate, method, sets, kind="calibrated"):
    covered = []
    for seed in range(sets):
        truth, data = simulate(np.random.default_rng(seed))
        lower, upper = ms.shrink(**data, method=method).interval(0.9, kind).to_numpy().T
        covered.append((lower <= truth) & (truth <= upper))
    return np.mean(covered)


def estimates(sd, k):
    def simulate(rng):
        truth, se = rng.normal(0, sd, k), rng.lognormal(0, 0.7, k)
        return truth, {"estimate": rng.normal(truth, se), "se": se}

    return simulate


def proportions(rng, k=18):
    truth = rng.beta(60, 170, k)
    return truth, {"successes": rng.binomial(45, truth), "trials": 45}


def rates(rng, k=30):
    truth, exposure = rng.gamma(20, 0.15, k), rng.uniform(0.5, 2, k)
    return truth, {"count": rng.poisson(exposure * truth), "exposure": exposure}


def measurements(rng, k=20):
    truth = rng.normal(0, 1, k)
    return truth, {"unit": np.arange(k).repeat(4), "value": rng.normal(truth.repeat(4), 2)}


def test_the_scenarios_of_the_ebnm_paper():
    """Two data sets leave a standard error of 0.01, which the bound allows for."""
    results = study(2, 1000, 1, CALIBRATED)
    assert results["calibrated coverage"].min() > 0.865
    width = results["width over raw"].drop("arms", level="method")
    assert width.max() < 1
    assert width["Point-t"].max() < 0.7


@pytest.mark.parametrize(
    ("simulate", "method", "sets"),
    [
        (proportions, "beta_binomial", 8),
        (proportions, "npml", 6),
        (rates, "gamma_poisson", 6),
        (estimates(0.3, 100), ms.EBNM(mode=0), 6),
        (estimates(300, 30), "npml", 6),
        (estimates(1, 20), "mean", 30),
        (estimates(0.5, 10), ms.Morris(correction=False), 60),
    ],
)
def test_coverage_is_restored_where_the_plug_in_fails(simulate, method, sets):
    assert (
        coverage(simulate, method, sets, "equal_tailed") < 0.85 < coverage(simulate, method, sets)
    )


@pytest.mark.parametrize(
    ("simulate", "kind"),
    [(proportions, "proportions"), (rates, "rates"), (measurements, "measurements")],
)
def test_every_method_gives_an_interval_or_says_why_not(simulate, kind):
    _, data = simulate(np.random.default_rng(0))
    data = data | {"exposure": 1} if kind == "rates" else data
    # The search for a mode and auto's contest are slow, and one kind of data shows that they work.
    slow = () if kind == "proportions" else ("ebnm", "auto")
    for method in (name for name in suitable(kind) if name not in slow):
        fit = ms.shrink(**data, method=method)
        if method in ("npeb", "robbins"):
            with pytest.raises(ms.InputError, match="fits no prior"):
                calibrated(fit)
            continue
        lower, upper = calibrated(fit)
        assert np.all((lower <= fit.estimate) & (fit.estimate < upper)), method
        assert np.mean(upper - lower) < 5 * fit.table["raw_se"].mean(), method


@pytest.mark.parametrize("kind", ["estimates", "proportions", "rates"])
def test_the_quadrature_agrees_with_a_conjugate_posterior(kind):
    labels, y, n = pd.RangeIndex(4), np.array([1.0, 7, 300, 0]), np.array([9.0, 12, 1000, 0])
    if kind == "estimates":
        units = ms.Estimates.of(y / 100, np.array([1, 0.3, 1e-3, np.inf]))
        prior, variance = stats.norm(), 1 / (1 + units.se**-2)
        exact = stats.norm(variance * units.estimate / units.se**2, np.sqrt(variance))
    elif kind == "proportions":
        units, prior = ms.Proportions(labels, y, n), stats.beta(3, 4)
        exact = stats.beta(3 + y, 4 + n - y)
    else:
        units, prior = ms.Rates(labels, y, n), stats.gamma(3, scale=1 / 4)
        exact = stats.gamma(3 + y, scale=1 / (4 + n))
    axis = smoothed.Axis.of(units)
    ends = (axis.scale.to_working(prior.ppf([1e-9, 1 - 1e-9])) - axis.origin) / axis.unit
    t = np.linspace(*ends, 600)
    density = smoothed.Density(
        t, np.log(np.abs(np.gradient(axis.value(t)))) + prior.logpdf(axis.value(t))
    )
    error = (
        np.array(smoothed.SmoothedPosterior(units, density, axis).equal_tailed(0.9))
        - exact.interval(0.9)
    ) / exact.std()
    assert np.abs(error).max() < 0.01


def test_interpolation_among_very_many_units_agrees_with_the_quadrature():
    rng = np.random.default_rng(0)
    units = ms.Estimates.of(rng.normal(0, 1.5, 21_000), np.append(0, np.ones(20_999)))
    axis = smoothed.Axis.of(units)
    density = smoothed.Density.averaging([smoothed.blur(NormalPrior(0.0, 1.0), axis)], axis)
    many, few = (
        smoothed.SmoothedPosterior(u, density, axis).equal_tailed(0.9)
        for u in (units, units.take(slice(300)))
    )
    assert_allclose(np.array(many)[:, :300], few, atol=0.005)


def test_blurring_adds_the_bandwidth_to_a_point_mass():
    axis = smoothed.Axis.of(ms.Estimates.of(np.linspace(-2, 3, 800), np.ones(800)))
    mass, centre, sd = smoothed.blur(NormalPrior(0.5, 0.0), axis)
    assert_allclose(mass, [1])
    assert_allclose([centre[0], sd[0]], [0, np.sqrt(0.1)], atol=0.08)


def test_a_collapsed_fit_opens_up():
    fit = ms.shrink(successes=[10, 11, 9, 10, 10, 12], trials=40)
    assert fit.estimate.nunique() == 1
    assert np.all(
        np.diff(calibrated(fit), axis=0)
        > 1.5 * np.diff(fit.interval(0.9, "equal_tailed").T, axis=0)
    )


def test_no_successes_anywhere():
    lower, upper = calibrated(ms.shrink(successes=[0] * 5, trials=[20, 20, 5, 40, 0]))
    assert_array_equal(lower[:4], 0)
    assert np.all((upper > 0.005) & (upper < 0.2))


@pytest.mark.parametrize("method", ["npml", "arms"])
def test_exact_empty_and_far_units_at_any_shift_and_scale(method):
    x = np.append([0.3, 0, 1e6], np.random.default_rng(0).normal(0, 2, 30))
    se = np.append([0, np.inf, 2], np.ones(30))
    lower, upper = plain = calibrated(ms.shrink(estimate=x, se=se, method=method))
    assert lower[0] == upper[0] == 0.3
    assert lower[1] < -1 < 1 < upper[1]
    assert_allclose([lower[2] - 1e6, upper[2] - 1e6], [-3.3, 3.3], atol=0.5)
    for shift, scale in ((1e9, 1), (0, 1e-12)):
        moved = calibrated(ms.shrink(estimate=shift + scale * x, se=scale * se, method=method))
        assert_allclose((moved[:, 2:] - shift) / scale, plain[:, 2:], atol=0.05)


@pytest.mark.parametrize("method", ["arms", ms.EBNM("npmle", by_precision=True)])
def test_covariates(method):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"z": rng.normal(size=300), "se": rng.uniform(0.7, 1.5, 300)})
    truth = 10 * table["z"] + rng.normal(size=300)
    table["x"] = rng.normal(truth, table["se"])
    lower, upper = calibrated(
        ms.shrink(table, estimate="x", se="se", covariates="z", method=method)
    )
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.85
    assert np.mean(upper - lower) < 0.9 * 3.29 * table["se"].mean()


def test_groups_are_calibrated_apart():
    x = np.random.default_rng(0).normal(0, np.tile([1, 5], 40))
    both = calibrated(ms.ebnm(x, groups=np.tile(["a", "b"], 40)))
    assert_allclose(both[:, 1::2], calibrated(ms.ebnm(x[1::2])))


def test_nothing_changes_where_nothing_was_left_out():
    x = np.random.default_rng(0).normal(0, 2, 20)
    fits = [ms.ebnm(x, g_init=ms.ebnm(x), fix_g=True), ms.ebnm(x, 1, "flat")]
    fits += [ms.shrink(estimate=x, se=1, method=m) for m in ("mle", "efron_morris", "morris")]
    for fit in fits:
        assert_array_equal(calibrated(fit), fit.interval(0.9).T)


def test_the_same_on_an_executor_and_after_loading(tmp_path):
    _, data = rates(np.random.default_rng(1))
    (fit := ms.shrink(**data, seed=3)).save(tmp_path / "fit")
    with ThreadPoolExecutor(2) as executor:
        spread = calibrated(ms.shrink(**data, seed=3, executor=executor))
    assert_array_equal(spread, calibrated(fit))
    assert_array_equal(spread, calibrated(ms.load(tmp_path / "fit")))


def test_a_users_estimator_is_refitted_unless_it_was_not_saved(tmp_path):
    class Fixed:
        def fit(self, units):
            atoms = ms.priors.PointMasses(np.quantile(units.raw, [0.25, 0.75]))
            return ms.priors.MixturePrior([1, 1], atoms).posterior(units)

    fit = ms.shrink(estimate=np.linspace(-3, 3, 20), se=1, method=Fixed())
    assert np.all(np.diff(calibrated(fit), axis=0) > 1)
    fit.save(tmp_path / "fit")
    with pytest.raises(ms.InputError, match="not saved"):
        calibrated(ms.load(tmp_path / "fit"))
