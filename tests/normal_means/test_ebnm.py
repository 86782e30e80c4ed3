"""What `ebnm` and `EBNM` promise, whatever the family."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

import mixshrink as ms
from mixshrink.normal_means.family import FAMILIES

every_family = pytest.mark.parametrize("family", FAMILIES)


def simulate(n=60, seed=0):
    rng = np.random.default_rng(seed)
    s = rng.uniform(0.5, 1.5, n)
    return rng.normal((rng.random(n) < 0.5) * rng.normal(0, 3, n), s), s


@every_family
@pytest.mark.filterwarnings("ignore:The fitted prior has .* near 0")
def test_exact_and_empty_observations(family):
    x, s = simulate()
    fit = ms.ebnm(np.r_[x, 1e6], np.r_[s, np.inf], family)
    assert_allclose(fit.estimate[:-1], ms.ebnm(x, s, family).estimate, atol=1e-7)
    if family != "flat":
        lower, upper = fit.table.iloc[-1][["lower", "upper"]]
        assert fit.prior.cdf(lower - 1e-6) <= 0.0251
        assert fit.prior.cdf(upper + 1e-6) >= 0.9749
    for mode in (0, "estimate"):
        exact = ms.ebnm(np.r_[x, 1.25, 0], np.r_[s, 0, 0], family, mode)
        assert exact.converged
        assert np.isfinite(exact.table[["estimate", "sd", "lower", "upper"]]).all(axis=None)
        assert exact.table.iloc[-2][["estimate", "sd", "lower"]].tolist() == [1.25, 0, 1.25]
        assert exact.lfsr.tolist()[-2:] == [0, 1]


@every_family
@pytest.mark.parametrize("mode", [0, "estimate"])
@pytest.mark.parametrize(
    ("x", "s"),
    [([2.0], 1), ([3.0] * 5, 1), ([0.0] * 4, 0), ([1.0, -2.0, 4.0], 0), ([0.1, -0.5, 1, 1e8], 1)],
    ids=["one", "identical", "exact zeros", "all exact", "outlier"],
)
def test_awkward_inputs(family, mode, x, s):
    fit = ms.ebnm(x, s, family, mode)
    assert fit.converged
    assert np.isfinite(fit.table[["estimate", "sd", "lower", "upper"]]).all(axis=None)
    assert s or fit.estimate.tolist() == x


@every_family
def test_a_fit_restarts_predicts_and_saves(family, tmp_path):
    x, s = simulate()
    fit = ms.ebnm(x, s, family)
    fixed = ms.ebnm(x, s, family, g_init=fit, fix_g=True)
    assert fixed.df == 0
    assert_frame_equal(fixed.table, fit.table)
    # Only on its default grid does a family of uniforms favour the point mass.
    start = ms.ebnm(x, s, family, g_init=fit) if family.startswith("unimodal") else fit
    assert_allclose(ms.ebnm(x, s, family, g_init=start.prior).estimate, start.estimate, atol=1e-2)
    assert_frame_equal(fit.predict(x=x[:9], s=s[:9]), fit.table[:9], atol=1e-7)
    fixed.save(tmp_path / "fit")
    for copy in (ms.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fixed))):
        assert_frame_equal(copy.table, fit.table)
        assert_series_equal(copy.lfsr, fit.lfsr)
        assert copy.summary() == fixed.summary()


def test_labels_are_kept_and_repeats_are_not_merged():
    x = pd.Series([3.0, -4.0, 0.2, np.nan], index=["007", "NA", "007", "gone"])
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 1 row of 4 .* 'x'"):
        fit = ms.ebnm(x)
    assert list(fit.table.index) == list(fit.lfsr.index) == ["007", "NA", "007"]
    assert_allclose(fit.estimate, ms.ebnm([3.0, -4.0, 0.2]).estimate)
    assert_allclose(fit.residuals + fit.estimate, x.iloc[:3])
    assert list(fit.predict(x.iloc[:3]).index) == ["007", "NA", "007"]


@pytest.mark.parametrize("wrap", [np.array, pd.Series])
def test_the_fit_shares_no_memory_with_the_caller(wrap):
    x, s = map(wrap, simulate())
    fit = ms.ebnm(x, s)
    x[:], s[:] = 0, 1
    assert_frame_equal(fit.table, ms.ebnm(*simulate()).table)


def test_g_init_sets_a_mode_that_was_left_at_zero():
    x, s = simulate()
    start = ms.priors.MixturePrior([0.5, 0.5], ms.priors.Normals(5, [0, 1]))
    assert ms.ebnm(x + 5, s, g_init=start).loglik == pytest.approx(ms.ebnm(x, s).loglik)


def test_predict_takes_arrays_and_tables():
    fit = ms.ebnm(simulate()[0], 2, "normal")
    kept = fit.prior.scale**2 / (fit.prior.scale**2 + 4)
    table = pd.DataFrame({"x": [1.0, 5.0], "z": [1.0, 5.0]})
    for new in (fit.predict([1, 5]), fit.predict(table), fit.predict(table, estimate="z", se=2)):
        assert_allclose(new["estimate"], [kept, 5 * kept])
    with pytest.raises(ms.InputError, match="predict needs s="):
        ms.ebnm(*simulate()).predict([1.0])


class TestGroups:
    x, s = simulate(90)
    groups = np.tile(["b", "a", "b"], 30)
    families = {"a": "normal", "b": "point_laplace"}  # noqa: RUF012

    @pytest.fixture
    def fit(self):
        return ms.ebnm(self.x, self.s, self.families, {"a": "estimate", "b": 0}, groups=self.groups)

    def test_each_group_is_a_problem_of_its_own(self, fit):
        total = 0
        for group, mode in (("a", "estimate"), ("b", 0)):
            rows = self.groups == group
            alone = ms.ebnm(self.x[rows], self.s[rows], self.families[group], mode)
            assert_allclose(fit.table[rows], alone.table)
            assert_allclose(fit.lfsr[rows], alone.lfsr)
            for kind in ("narrowest", "calibrated"):
                assert_allclose(fit.interval(kind=kind)[rows], alone.interval(kind=kind))
            assert str(fit.prior[group]) == str(alone.prior)
            total += alone.loglik
        assert (fit.loglik, fit.df) == (pytest.approx(total), 4)
        assert fit.groups.tolist() == self.groups.tolist()
        assert_allclose(fit.sample(2000).mean(), fit.estimate, atol=0.15)

    def test_the_priors_can_be_used_again(self, fit, tmp_path):
        fit.save(tmp_path / "fit")
        fit = ms.load(tmp_path / "fit")
        again = ms.ebnm(self.x, self.s, g_init=fit, fix_g=True, groups=self.groups)
        assert_frame_equal(again.table, fit.table)
        new = fit.predict(x=self.x[1:4], s=self.s[1:4], groups=self.groups[1:4])
        assert_allclose(new, fit.table[1:4])
        with pytest.raises(ms.InputError, match="Unknown group 'c'"):
            fit.predict(x=[1.0], s=1, groups=["c"])
        with pytest.raises(ms.InputError, match="groups="):
            fit.predict(x=[1.0], s=1)

    def test_an_executor_changes_nothing(self):
        with ThreadPoolExecutor(2) as pool:
            spread = ms.ebnm(self.x, self.s, groups=self.groups, executor=pool)
        assert_frame_equal(spread.table, ms.ebnm(self.x, self.s, groups=self.groups).table)

    def test_the_report_and_the_plots_are_drawn(self, fit, tmp_path):
        fit.report(tmp_path / "report.html")
        assert "laplace" in (tmp_path / "report.html").read_text(encoding="utf-8")
        assert [line.get_label() for line in fit.plot_priors().axes[0].lines] == ["b", "a"]


class TwoAtoms:
    def fit(self, x, s, start=None):
        return ms.priors.FittedPrior(ms.priors.MixturePrior([1, 1], ms.priors.PointMasses([-2, 2])))


def test_a_family_of_the_users_own(tmp_path):
    x, _ = simulate()
    for fit in (ms.ebnm(x, 1, TwoAtoms()), ms.shrink(estimate=x, se=1, method=ms.EBNM(TwoAtoms()))):
        assert_allclose(fit.estimate, 2 * np.tanh(2 * x))
        assert "TwoAtoms" in fit.summary()
        fit.save(tmp_path / "fit")
        assert_frame_equal(ms.load(tmp_path / "fit").table, fit.table)


def test_shrink_estimates_the_mode_and_takes_covariates():
    x, s = simulate(200)
    data = pd.DataFrame({"x": x + 50, "s": s, "w": np.linspace(-1, 1, 200)})
    plain = ms.shrink(data, estimate="x", se="s", method="ebnm")
    assert_allclose(plain.estimate, ms.ebnm(x, s, mode="estimate").estimate + 50, atol=1e-5)
    data["x"] = x + 20 * data["w"]
    fit = ms.shrink(data, estimate="x", se="s", method=ms.EBNM("normal"), covariates="w")
    assert_allclose(fit.estimate - 20 * data["w"], ms.ebnm(x, s, "normal").estimate, atol=0.3)
    assert_allclose(fit.lfsr, stats.norm.sf(fit.estimate.abs() / fit.posterior.sd), atol=0.005)


def test_a_mode_for_proportions_is_on_their_own_scale():
    fit = ms.shrink(successes=[2, 3, 5], trials=10, method=ms.EBNM("point_mass", mode=0.3))
    assert_allclose(fit.estimate, 0.3)


def test_overlays_show_each_fit():
    x, s = simulate()
    first, *others = (ms.ebnm(x, s, family) for family in ("normal", "npmle", "flat"))
    ax = first.plot_estimates(others, subset=[0, 5]).axes[0]
    assert [points.get_label() for points in ax.collections] == ["normal", "npmle", "flat"]
    assert_allclose(ax.collections[1].get_offsets(), np.c_[x, others[0].estimate][[0, 5]])
    lines = first.plot_priors({"$free$": others[0], "none": others[1]}).axes[0].lines
    assert [line.get_label() for line in lines] == ["normal", r"\$free\$"]
    assert_allclose(
        lines[0].get_ydata(), stats.norm.cdf(lines[0].get_xdata(), 0, first.prior.scale)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": []}, "no rows"),
        ({"x": [1, np.inf]}, "'x' must be finite, but row 1"),
        ({"x": [1, "two"]}, "'x' must hold numbers"),
        ({"x": np.ones((2, 2))}, "one-dimensional"),
        ({"x": "column"}, "one-dimensional"),
        ({"s": np.array([1.0, -1.0])}, "'s' cannot be negative, but row 1"),
        ({"s": [1, 1, 1]}, "s has 3 values, but x has 2"),
        ({"s": np.inf}, "at least 1 finite standard error"),
        ({"x": pd.Series([1, 2]), "s": pd.Series([1, 2], index=[1, 0])}, "labels of s differ"),
        ({"prior_family": "point_normol"}, "Did you mean 'point_normal'"),
        ({"prior_family": 3}, "a name, or an object"),
        ({"prior_family": TwoAtoms(), "scale": 2}, "carries its own"),
        ({"mode": "estimated"}, "mode must be"),
        ({"mode": np.nan}, "mode must be"),
        ({"scale": -1}, "scale must be"),
        ({"scale": [1, 2]}, "not a grid"),
        ({"prior_family": "point_mass", "scale": 1}, "no scale"),
        ({"prior_family": "generalized_binary", "mode": -1}, "mode above 0"),
        ({"fix_g": True}, "give it as g_init"),
        ({"g_init": {"pi": 1}}, "give groups="),
        ({"g_init": 3}, "g_init takes"),
        ({"g_init": ms.priors.Horseshoe()}, "not in the point_normal family"),
        ({"g_init": ms.priors.SpikeSlab("laplace"), "prior_family": "point_exponential"}, "not in"),
        ({"groups": ["a"]}, "groups has 1 values"),
        ({"groups": ["a", "b"], "mode": {"a": 0}}, "mode has no entry"),
        ({"groups": ["a", "b"], "s": [1, np.inf]}, "In group 'b'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ms.InputError, match=message):
        ms.ebnm(**{"x": np.array([1.0, 2.0])} | arguments)


def test_error_rates_match_their_definitions():
    x, s = simulate()
    fit = ms.ebnm(np.r_[x, x[0]], np.r_[s, s[0]])
    prior, (x, s) = fit.prior, fit.table[["raw", "raw_se"]].to_numpy().T
    null = (1 - prior.weight) * stats.norm.pdf(x, 0, s)
    slab = prior.weight * stats.norm.pdf(x, 0, np.hypot(s, prior.scale))
    assert_allclose(fit.lfdr, null / (null + slab), atol=1e-12)
    for local, overall in ((fit.lfsr, fit.svalue), (fit.lfdr, fit.qvalue)):
        assert_allclose(overall, [local[local <= rate].mean() for rate in local], atol=1e-12)
    assert not ms.ebnm(x, s, "normal").lfdr.any()
    grouped = ms.ebnm(np.r_[x, x], np.r_[s, s], groups=np.repeat(["a", "b"], len(x)))
    assert_allclose(grouped.lfdr, np.tile(fit.lfdr, 2), atol=1e-6)


def test_degenerate_intervals_are_pointed_out():
    schools = [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
    assert "8 units are degenerate" in ms.ebnm(*schools, "normal", "estimate").notes[-1]
    assert not any("degenerate" in note for note in ms.ebnm(*simulate(), "normal").notes)


def test_the_priors_of_groups_are_a_mapping():
    priors = ms.ebnm(*simulate(20), groups=["a", "b"] * 10).prior
    assert (list(priors), len(priors), "a" in priors, "c" in priors) == (["a", "b"], 2, True, False)
    assert dict(priors) == priors.by_group
    assert priors.get("c") is None


START = ms.priors.SpikeSlab("normal", weight=0.5, scale=10, mode=1)


@pytest.mark.parametrize(
    "options",
    [
        {"prior_family": "flat", "mode": 1},
        {"prior_family": "flat", "scale": 1},
        {"prior_family": "flat", "g_init": START},
        {"prior_family": "npmle", "mode": 1},
        {"g_init": START, "scale": 1},
        {"g_init": START, "scale": 1, "fix_g": True},
    ],
)
def test_an_argument_that_does_nothing_is_pointed_out(options):
    with pytest.warns(ms.MixshrinkWarning, match="ignores|both set"):
        ms.ebnm(*simulate(), **options)


@pytest.mark.parametrize("family", ["point_normal", "horseshoe", "unimodal"])
def test_a_mode_must_agree_with_that_of_the_start(family):
    start = ms.ebnm(*simulate(), family, mode=1)
    assert ms.ebnm(*simulate(), family, mode=1, g_init=start).loglik > start.loglik - 1e-3
    with pytest.raises(ms.InputError, match="mode of g_init is 1"):
        ms.ebnm(*simulate(), family, mode=2, g_init=start)


@pytest.mark.parametrize("rate", ["lfsr", "svalue", "lfdr"])
@pytest.mark.parametrize("family", ["point_normal", "unimodal"])
def test_error_rates_warn_of_a_spike_that_is_estimated_near_zero(rate, family):
    rng = np.random.default_rng(0)
    x = rng.normal((rng.random(1000) < 0.2) * rng.normal(0, 3, 1000))
    with pytest.warns(ms.MixshrinkWarning, match="near 0 but not at it"):
        getattr(ms.shrink(estimate=x, se=1, method=ms.EBNM(family)), rate)
    with warnings.catch_warnings(action="error"):
        getattr(ms.shrink(estimate=x, se=1, method=ms.EBNM(family, mode=0)), rate)
        getattr(ms.shrink(estimate=x + 5, se=1, method=ms.EBNM(family)), rate)
