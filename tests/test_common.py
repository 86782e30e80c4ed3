"""Checks that every method must pass, on every kind of data that it takes."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from mixshrink.methods import METHODS, by_name, kinds_of

ROLES = {
    "measurements": {"value": "y"},
    "estimates": {"estimate": "x", "se": "se"},
    "proportions": {"successes": "hits", "trials": "tries"},
    "rates": {"count": "events", "exposure": "years"},
}
COLUMNS = ["n", "raw", "raw_se", "estimate", "sd", "lower", "upper", "shrinkage"]
# These give no posterior, so only their estimates are checked.
ESTIMATE_ONLY = {"robbins", "npeb"}
# Its random splits depend on the units' sizes, and may tip a close choice of method.
RANDOM = {"auto"}
K = 30


def cases(*kinds, without=()):
    pairs = [
        (name, kind)
        for name in METHODS
        for kind in kinds or ROLES
        if name not in without and kind in kinds_of(by_name(name))
    ]
    return pytest.mark.parametrize(("name", "kind"), pairs)


def sample(kind):
    rng = np.random.default_rng(1)
    labels, truth = np.array([f"u{i}" for i in rng.permutation(K)]), rng.normal(size=K)
    if kind == "measurements":
        codes = np.repeat(np.arange(K), rng.integers(2, 9, K))
        return pd.DataFrame({"id": labels[codes], "y": rng.normal(truth[codes], 1.5)})
    if kind == "estimates":
        se = rng.uniform(0.4, 1.2, K)
        return pd.DataFrame({"id": labels, "x": rng.normal(truth, se), "se": se})
    if kind == "proportions":
        tries = rng.integers(10, 80, K)
        hits = rng.binomial(tries, 1 / (1 + np.exp(1 - 0.6 * truth)))
        return pd.DataFrame({"id": labels, "hits": hits, "tries": tries})
    events = rng.poisson(2 * 2 * np.exp(0.6 * truth))
    return pd.DataFrame({"id": labels, "events": events, "years": 2.0})


def fit(name, kind, data):
    return ms.shrink(data, unit="id", method=name, **ROLES[kind])


@cache
def reference(name, kind):
    return fit(name, kind, sample(kind))


def with_unit(kind, **columns):
    rows = pd.DataFrame({role: np.atleast_1d(value) for role, value in columns.items()})
    return pd.concat([sample(kind), rows.assign(id="odd")], ignore_index=True)


def assert_sound(result, name):
    table = result.table
    assert np.isfinite(table["estimate"]).all()
    if name not in ESTIMATE_ONLY:
        assert (table["sd"] >= 0).all()
        assert (table["lower"] <= table["upper"]).all()
        assert table["shrinkage"].between(0, 1).all()


def assert_same(table, expected, name):
    """Equal to a thousandth of a standard error, unless the method draws random numbers."""
    tolerance = expected["raw_se"].median() * (0.6 if name in RANDOM else 1e-3)
    for column in ("estimate", "sd"):
        assert_allclose(table[column], expected[column], rtol=0, atol=tolerance)


@cases()
def test_the_table_is_whole_and_the_data_is_untouched(name, kind):
    data = sample(kind)
    result = fit(name, kind, data)
    assert_frame_equal(data, sample(kind))
    # What is computed later must not see later changes to the caller's table.
    data.iloc[:, 1] = 0
    assert_frame_equal(result.table, reference(name, kind).table)
    assert list(result.table.columns) == COLUMNS
    assert list(result.table.index) == list(data["id"].unique())
    assert result.converged
    assert_sound(result, name)
    assert name in result.summary()


@cases()
def test_a_fit_cannot_be_changed(name, kind):
    result = reference(name, kind)
    before, table, estimate = result.table.copy(), result.table, result.estimate
    table.iloc[0, 3] = estimate.iloc[0] = 99.0
    assert_frame_equal(result.table, before)
    assert result.estimate.iloc[0] == before["estimate"].iloc[0]
    with pytest.raises(AttributeError):
        result.level = 0.5


@cases()
def test_row_order_does_not_matter(name, kind):
    expected = reference(name, kind).table
    shuffled = fit(name, kind, sample(kind).sample(frac=1, random_state=0))
    assert_same(shuffled.table.loc[expected.index], expected, name)


@cases("estimates", "proportions", "rates")
def test_splitting_rows_does_not_matter(name, kind):
    data = sample(kind)
    if kind == "estimates":
        halves = [data.assign(x=data["x"] + d, se=data["se"] * np.sqrt(2)) for d in (-1, 1)]
    else:
        first, second = ROLES[kind].values()
        part = {first: data[first] // 2, second: data[second] // 2}
        halves = [data.assign(**part), data.assign(**{c: data[c] - part[c] for c in part})]
    assert_same(fit(name, kind, pd.concat(halves)).table, reference(name, kind).table, name)


@cases("measurements", "estimates")
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (-3e12, 1e12)])
def test_shift_and_scale_carry_through(name, kind, shift, scale):
    data = sample(kind)
    data.iloc[:, 1] = shift + scale * data.iloc[:, 1]
    if kind == "estimates":
        data["se"] *= scale
    table = fit(name, kind, data).table
    back = table.assign(estimate=(table["estimate"] - shift) / scale, sd=table["sd"] / scale)
    assert_same(back, reference(name, kind).table, name)


@cases(without=ESTIMATE_ONLY)
def test_quantiles_intervals_and_draws_agree(name, kind):
    result = reference(name, kind)
    table, quantiles = result.table, result.quantile([0.025, 0.3, 0.975])
    slack = 1e-6 * table["raw_se"].median()
    assert_allclose(quantiles[[0.025, 0.975]], table[["lower", "upper"]], atol=slack)
    draws = result.sample(1500, seed=1)
    assert_frame_equal(draws.head(5), result.sample(1500, seed=1).head(5))
    assert ((draws < quantiles[0.3] - slack).mean() < 0.36).all()
    assert ((draws <= quantiles[0.3] + slack).mean() > 0.24).all()
    narrowest = result.interval(kind="narrowest")
    width = narrowest["upper"] - narrowest["lower"]
    assert (width <= 1.01 * (table["upper"] - table["lower"]) + slack).all()


@cases()
def test_a_saved_fit_gives_the_same_answers(name, kind, tmp_path):
    result, new = (
        reference(name, kind),
        sample(kind).head(12).assign(id=lambda new: "new " + new["id"]),
    )
    result.save(tmp_path / "fit")
    for copy in (ms.load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert_frame_equal(copy.table, result.table)
        assert copy.summary() == result.summary()
        assert_frame_equal(copy.predict(new), result.predict(new))


@cases()
def test_predicting_the_fitted_units_gives_their_estimates(name, kind):
    result = reference(name, kind)
    some = sample(kind).loc[lambda data: data["id"].isin(result.table.index[:7])]
    assert_same(result.predict(some).assign(sd=0), result.table.head(7).assign(sd=0), name)


@cases("measurements")
@pytest.mark.parametrize("values", [[4.0], [4.0, 4.0]], ids=["single", "tied"])
def test_one_or_tied_measurements_are_not_exact(name, kind, values):
    result = fit(name, kind, with_unit(kind, y=values))
    assert_sound(result, name)
    odd = result.table.loc["odd"]
    assert odd["raw_se"] > 0
    # A discrete prior may be sure of a unit on its own account.
    if name not in ESTIMATE_ONLY | {"npml"}:
        assert odd["sd"] > 0.1


@cases("estimates")
def test_an_exact_estimate_is_kept(name, kind):
    result = fit(name, kind, with_unit(kind, x=1.234, se=0.0))
    assert_sound(result, name)
    odd = result.table.loc["odd"]
    assert odd["estimate"] == pytest.approx(1.234, abs=1e-12)
    if name not in ESTIMATE_ONLY:
        assert_allclose(odd[["sd", "lower", "upper"]], [0, 1.234, 1.234], atol=1e-12)


@cases("estimates", "proportions", "rates", without={"mle"})
def test_a_unit_with_no_information_gets_the_prior_and_changes_nothing(name, kind):
    empty = (
        {"x": 1e6, "se": np.inf} if kind == "estimates" else dict.fromkeys(ROLES[kind].values(), 0)
    )
    result, expected = fit(name, kind, with_unit(kind, **empty)), reference(name, kind).table
    assert_sound(result, name)
    assert_same(result.table.drop("odd"), expected, name)
    # A prior by precision has no one mean: the unit gets that of the least precise.
    if getattr(result.method, "by_precision", False):
        precision = -expected["raw_se"] if kind == "estimates" else expected["n"]
        least = sample(kind).iloc[[precision.argmin()]]
        own, other = result.predict(least.assign(id="new")).iloc[0], result.estimate["odd"]
        assert (own["raw"] - own["estimate"]) * (own["estimate"] - other) > 0
    else:
        assert abs(result.estimate["odd"] - expected["raw"].mean()) < 0.5 * expected["raw"].std()


@cases("proportions", "rates")
def test_no_events_anywhere(name, kind):
    data = sample(kind)
    data.iloc[:, 1] = 0
    result = fit(name, kind, data)
    assert_sound(result, name)
    assert result.estimate.between(0, 0.5 / data.iloc[:, 2].min()).all()


@cases("measurements", "estimates")
def test_no_variance_between_units(name, kind):
    data = sample(kind)
    column = data.columns[1]
    data[column] += 7 - data.groupby("id")[column].transform("mean")
    result = fit(name, kind, data)
    assert_sound(result, name)
    assert_allclose(result.estimate, 7, atol=0.02)


@cases("measurements", without={"mixed"})
def test_identical_measurements(name, kind):
    assert_allclose(fit(name, kind, sample(kind).assign(y=0.1)).estimate, 0.1, atol=1e-12)


@cases("estimates", without={"mean"})
def test_a_far_outlier_stays_out_and_spoils_nothing(name, kind):
    result = fit(name, kind, with_unit(kind, x=1e6, se=1.0))
    assert_sound(result, name)
    assert result.estimate["odd"] == pytest.approx(1e6, rel=1e-3)
    others = result.table.drop("odd")
    assert ((others["estimate"] - others["raw"]).abs() < 5 * others["raw_se"]).all()


@cases()
def test_unused_categories_are_no_units(name, kind):
    data = sample(kind)
    data["id"] = pd.Categorical(data["id"], ["unused", *sorted(data["id"].unique())])
    assert_frame_equal(fit(name, kind, data).table, reference(name, kind).table)


@cases()
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_few_units_give_a_result_or_a_clear_error(name, kind, count):
    data = sample(kind)
    try:
        result = fit(name, kind, data[data["id"].isin(data["id"].unique()[:count])])
    except ms.InputError as error:
        assert "at least" in str(error)
    else:
        assert_sound(result, name)
