"""The fit of a window, against direct maximisation, ensembleBMA's record and invariances."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from case_studies.rainfall.simulate import simulate
from mixshrink import MixshrinkWarning, fit_ensemble
from mixshrink.ensemble import newton
from mixshrink.ensemble.logistic import fit_dry
from r_bridge.recording import recorded
from r_bridge.studies.rainfall import RAINFALL
from tests.ensemble.made_up import FAMILIES, MEMBERS, fitted, last_window, loglik, weather
from tests.references import ensemble_bma


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("family", FAMILIES)
def test_no_general_optimiser_finds_a_likelier_window(family, gaps):
    table = weather(family, sites=20, gaps=gaps)
    fit = fitted(table, family)
    p, rows = last_window(fit, table)
    assert fit.converged
    assert fit.windows["loglik"].iloc[-1] == pytest.approx(loglik(p, rows), abs=1e-8)
    shared = ["sd"] if family == "normal" else ["c0", "c1"]

    def loss(x):
        return -loglik(p.assign(weight=x[:3], **dict(zip(shared, x[3:], strict=True))), rows)

    start = [0.2, 0.3, 0.5, *([3.0] if family == "normal" else [0.5, 0.01])]
    bounds = [(1e-8, 1)] * 3 + [(0.05, 10), (0, 1)][: len(shared)]
    best = -optimize.minimize(loss, start, bounds=bounds, method="SLSQP", tol=1e-10).fun
    assert best - 1e-7 <= loglik(p, rows) <= best + 1e-3


@pytest.mark.parametrize("name", ensemble_bma.CASES)
def test_windows_match_ensemble_bma(name):
    case = recorded(ensemble_bma)[name]
    fit = ensemble_bma.ours(name, case["table"])
    theirs = fit.parameters.copy()
    theirs.iloc[:, 2:] = case["coefficients"]
    assert fit.windows["loglik"].item() >= case["loglik"] - 1e-6
    for column in {"a0", "a1", "a2", "b0", "b1"} & set(theirs):
        np.testing.assert_allclose(fit.parameters[column], theirs[column], atol=1e-6)
    at_theirs = ensemble_bma.ours(name, case["table"], parameters=theirs).windows["loglik"].item()
    assert fit.windows["loglik"].item() >= at_theirs - 1e-6
    # Where members are missing, the figure that R reports does not share out their weight.
    assert "gaps" in name or at_theirs == pytest.approx(case["loglik"], abs=1e-3)


@pytest.mark.parametrize("truth", [(1, -1, 1), (1, -1, -2), (-1, 1, 2), (-1, 1, -2)])
def test_the_chance_of_rain_keeps_its_signs(truth):
    rng = np.random.default_rng(0)
    x = np.maximum(rng.normal(1, 1.5, 400), 0)
    design = np.c_[np.ones(400), x, x == 0]
    dry = rng.random(400) < special.expit(design @ truth)
    best = optimize.minimize(
        lambda a: -special.log_expit((2 * dry - 1) * (design @ a)).sum(),
        np.zeros(3),
        bounds=[(None, None), (None, 0), (0, None)],
        tol=1e-14,
    )
    np.testing.assert_allclose(fit_dry(x, dry)[0], best.x, atol=1e-4)


@pytest.mark.parametrize("factor", [1e-12, 0.254, 1e12])
@pytest.mark.parametrize("family", FAMILIES)
def test_units_of_measurement_do_not_matter(family, factor):
    table = weather(family, gaps=0.1)
    scaled = table.assign(**{name: factor * table[name] for name in [*MEMBERS, "y"]})
    fit, other = fitted(table, family), fitted(scaled, family)
    assert other.converged
    np.testing.assert_allclose(other.weights, fit.weights, atol=1e-7)
    columns = ["estimate", "sd", "median", "upper"]
    ours, theirs = (f.predict(scheme="sARMS")[columns] for f in (fit, other))
    np.testing.assert_allclose(theirs, factor * ours, rtol=1e-6)
    np.testing.assert_allclose(other.scores()["crps"], factor * fit.scores()["crps"], rtol=1e-6)


def test_an_offset_does_not_matter():
    table = weather("normal")
    shifted = table.assign(**{name: table[name] + 1e9 for name in [*MEMBERS, "y"]})
    fit, other = fitted(table, "normal"), fitted(shifted, "normal")
    np.testing.assert_allclose(other.predict()["upper"] - 1e9, fit.predict()["upper"], atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_order_of_rows_and_members_does_not_matter(family):
    table = weather(family, gaps=0.1)
    shuffled = table.sample(frac=1, random_state=0)
    other = fitted(shuffled, family, members=MEMBERS[::-1]).predict(scheme="sBMA")
    assert other.index.equals(shuffled.index[shuffled.index.isin(other.index)])
    ours = fitted(table, family).predict(scheme="sBMA")
    pd.testing.assert_frame_equal(other.sort_index(), ours, rtol=1e-6)


def test_the_window_counts_observed_dates_and_the_lag_counts_days():
    table = weather("normal", sites=4, days=10)
    table = table[table["day"] != "2003-01-29"]
    table.loc[table["day"] == "2003-01-27", "y"] = np.nan
    table.loc[0, "y"] = np.nan
    windows = fitted(table, "normal", window=3, lag=2).windows
    assert windows.index.day.tolist() == [30, 31, 1, 2, 3]
    assert windows["start"].dt.day.tolist() == [25, 25, 26, 28, 30]
    assert windows["end"].dt.day.tolist() == [28, 28, 30, 31, 1]
    assert windows["n"].tolist() == [11, 11, 12, 12, 12]


def test_a_dry_window_reaches_back_for_rain():
    table = weather("gamma0", days=20)
    table.loc[table["day"] > "2003-01-28", "y"] = 0.0
    fit = fitted(table, "gamma0")
    rows = last_window(fit, table)[1]
    wet = rows["y"] > 0
    assert wet.sum() >= 10 > wet[rows["day"] > rows["day"].min()].sum()
    assert "earlier times were added" in fit.summary()


def test_a_place_where_it_never_rained_is_still_given_a_chance():
    fit = fitted(weather("gamma0").assign(y=0.0), "gamma0")
    forecast = fit.predict()
    np.testing.assert_allclose(forecast["p_above_0"], 0.5 / 121)
    assert fit.converged and (forecast["upper"] == 0).all()
    assert np.isfinite(fit.scores()).all(axis=None)
    assert "too little rain" in fit.summary()


def test_a_member_that_was_never_wrong_about_dry_days_is_not_trusted_outright():
    table = weather("gamma0")
    table.loc[(table["a"] == 0) & (table["day"] < table["day"].max()), "y"] = 0.0
    chance = fitted(table, "gamma0", members=["a"]).predict()["p_above_0"]
    assert chance.min() == pytest.approx(0.5 / 121)


def test_rounded_drizzle_does_not_become_a_spike():
    # Without the limit, this window's c0 falls to 4e-6.
    fit = fit_ensemble(simulate(), **RAINFALL, times="2004-10-21")
    assert fit.converged and "lower limit" in fit.summary()
    assert fit.parameters["c0"].min() == pytest.approx((1.5 ** (1 / 3) - 0.5 ** (1 / 3)) ** 2 / 12)


AWKWARD = {
    "always wet": lambda t: t.assign(y=t["y"] + 1),
    "constant": lambda t: t.assign(y=3.0),
    "all zero": lambda t: t.assign(y=0.0, a=0.0, b=0.0, c=0.0),
    "one wet day": lambda t: t.assign(y=5.0 * (t.index == 30)),
    "twin members": lambda t: t.assign(b=t["a"]),
    "a constant member": lambda t: t.assign(b=0.0),
    "a perfect member": lambda t: t.assign(b=t["y"]),
    "a contrary member": lambda t: t.assign(b=t["b"].max() - t["b"]),
    "a far observation": lambda t: t.assign(y=t["y"].mask(t.index == 30, 1e7)),
    "a far forecast": lambda t: t.assign(a=t["a"].mask(t.index % 70 == 20, 1e7)),
    "one site": lambda t: t[t["site"] == "s0"],
    "mostly gaps": lambda t: t.assign(b=t["b"].where(t.index % 3 == 0), c=t["c"][t.index % 2 == 0]),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_tables_get_finite_forecasts(family, name):
    fit = fitted(AWKWARD[name](weather(family)), family)
    forecast = fit.predict(scheme="sBMA").drop(columns=["site", "day"])
    assert fit.converged and np.isfinite(forecast).all(axis=None)
    assert forecast["median"].between(forecast["lower"], forecast["upper"]).all()
    assert np.isfinite(fit.scores()[["crps", "log_score"]]).all(axis=None)
    np.testing.assert_allclose(fit.weights.sum(axis=1), 1)


@pytest.mark.parametrize("seed", range(8))
def test_small_windows_full_of_gaps_converge(seed):
    assert fitted(weather("normal", sites=3, gaps=0.5, seed=seed), "normal").converged


def test_twin_members_share_their_weight():
    table = weather("gamma0")
    weights = fitted(table.assign(b=table["a"]), "gamma0").weights
    np.testing.assert_allclose(weights["a"], weights["b"], atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_member_that_is_absent_from_a_window_is_left_out(family):
    table = weather(family)
    table.loc[table["day"] < "2003-02-06", "c"] = np.nan
    fit, without = fitted(table, family), fitted(table, family, members=["a", "b"])
    assert (fit.weights["c"] == 0).all() and "left out" in fit.summary()
    pd.testing.assert_frame_equal(fit.predict(scheme="sARMS"), without.predict(scheme="sARMS"))
    pd.testing.assert_frame_equal(fit.scores(), without.scores())


def test_a_window_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 1)
    with pytest.warns(MixshrinkWarning, match="3 windows did not converge"):
        assert not fitted(weather("gamma0"), "gamma0").converged
