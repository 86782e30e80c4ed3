"""Measurements whose variance follows their level."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from case_studies.coverage import SKEWED, run
from mixshrink.core.extent import Extent
from mixshrink.sklearn import ShrinkageEncoder


def spending():
    rng = np.random.default_rng(0)
    shop, truth = np.arange(200).repeat(5), 10 * rng.lognormal(0, 0.3, 200)
    return shop, (rng.random(1000) < 0.2) * rng.gamma(2, truth[shop] / 0.4)


@pytest.mark.parametrize("setting", SKEWED)
@pytest.mark.parametrize(("units", "sets"), [(30, 50), (300, 15)])
def test_the_default_is_as_good_as_mixed_and_covers(setting, units, sets):
    ours, mixed = (run(setting, units, 0.6, sets, method) for method in (None, "mixed"))
    assert ours.error <= 1.05 * mixed.error
    assert ours.coverage >= 0.9
    assert ours.top >= 0.85


@pytest.mark.parametrize("method", [None, "morris", "efron_morris", "arms", "ebnm", "npml"])
def test_mostly_zeros_keep_their_mean_and_their_range(method):
    shop, spend = spending()
    fit = ms.shrink(value=spend, unit=shop, method=method)
    assert fit.estimate.mean() == pytest.approx(spend.mean(), rel=0.1)
    assert fit.table["lower"].min() >= 0
    assert "follows their level" in fit.notes[0]


def test_the_encoder_keeps_the_mean():
    shop, spend = spending()
    codes = ShrinkageEncoder().fit_transform(shop[:, None], spend)
    assert codes.mean() == pytest.approx(spend.mean(), rel=0.05)


@pytest.mark.parametrize("method", [None, "mixed", "arms", "hierarchical"])
def test_stars_stay_on_their_scale(method):
    _, data = SKEWED["mostly five stars"](rng := np.random.default_rng(1), rng.normal(size=40))
    table = pd.DataFrame(data).assign(
        age=lambda rows: rows.groupby("unit")["value"].transform("min")
    )
    fit = ms.shrink(table, unit="unit", value="value", method=method, covariates="age")
    for values in (fit.table[["estimate", "lower", "upper"]], fit.sample(200)):
        assert 1 <= values.min(axis=None) <= values.max(axis=None) <= 5


def test_small_units_are_not_swamped_by_the_noise_of_large_ones():
    rng = np.random.default_rng(0)
    unit, truth = np.arange(200).repeat(8), rng.lognormal(0, 2, 200)
    table = ms.shrink(unit=unit, value=rng.exponential(truth[unit])).table
    small = truth < 0.2
    assert np.median(table["estimate"][small] / truth[small]) == pytest.approx(1, abs=0.2)
    assert (table["sd"] / table["estimate"]).between(0.2, 1).all()


def test_one_giant_is_not_flattened_by_many_small_units():
    rng = np.random.default_rng(0)
    unit, truth = np.arange(300).repeat(30), np.r_[5000, 10 * rng.lognormal(0, 1, 299)]
    fit = ms.shrink(unit=unit, value=(rng.random(9000) < 0.2) * rng.gamma(2, truth[unit] / 0.4))
    assert fit.table.loc[0, "shrinkage"] < 0.5


def test_own_variances_still_count_where_they_are_unrelated_to_the_level():
    rng = np.random.default_rng(0)
    unit, truth = np.arange(300).repeat(30), rng.uniform(10, 30, 300)
    sd = truth * (own := rng.lognormal(-1.5, 0.7, 300))
    fit = ms.shrink(unit=unit, value=rng.normal(truth[unit], sd[unit]))
    assert "follows their level" in fit.notes[0]
    assert np.corrcoef(np.log(fit.sd / truth), np.log(own))[0, 1] > 0.9


def test_a_change_of_sign_and_scale_carries_through():
    shop, spend = spending()
    plain, turned = (ms.shrink(value=k * spend, unit=shop) for k in (1, -1e-6))
    assert_allclose(
        turned.table[["estimate", "upper"]], -1e-6 * plain.table[["estimate", "lower"]], 1e-5
    )


def test_the_fitted_units_are_predicted_as_they_were_fitted():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"u": np.arange(40).repeat(4)})
    rows["y"] = rng.exponential(rng.lognormal(0, 1, 40)[rows["u"]])
    fit = ms.shrink(rows, unit="u", value="y")
    assert_frame_equal(fit.predict(rows[:28]), fit.table[:7])


@given(st.lists(st.sampled_from([-1, 0, 0.5, 2, 2.25]), min_size=2, max_size=12), st.data())
def test_extents_of_parts_join_to_that_of_the_whole(values, data):
    parts = np.split(np.array(values, float), [data.draw(st.integers(1, len(values) - 1))])
    assert Extent.joined([Extent.of(part) for part in parts]) == Extent.of(np.array(values, float))


@given(st.lists(st.lists(st.sampled_from([0, 0, 1, 5, 40.5]), min_size=2, max_size=4), min_size=3))
def test_any_small_table_of_amounts_gives_ordered_limits_in_range(rows):
    unit = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    fit = ms.shrink(unit=unit, value=np.concatenate(rows))
    for ends in (fit.interval(), fit.interval(kind="prediction")):
        assert ((ends["lower"] >= 0) & (ends["lower"] <= ends["upper"])).all()
    assert fit.estimate.between(0, 40.5).all()
