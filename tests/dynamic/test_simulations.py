"""Accuracy and coverage where the truth is known, with no option set."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.dynamic.made_up import fit, long, split, wandering

MONTHS = pd.date_range("2019-01-01", periods=40, freq="MS")


def staggered(rng):
    rows = long(wandering(rng, 200, 30))
    start = rng.integers(0, 28, 200)[rows["id"]]
    return rows[rows["t"].between(start, start + 7)], {}


def with_covariates(rng):
    x, holiday = rng.normal(size=(60, 20)), (np.arange(20) % 7 == 4) | (np.arange(20) == 2)
    rows = long(wandering(rng) + 2 * x + 5 * holiday, x=x, holiday=holiday)
    return rows.sample(frac=0.8, random_state=0), {"covariates": ["x", "holiday"], "season": None}


def proportions(rng):
    n = rng.integers(20, 200, (100, 15))
    hits = rng.binomial(n, expit(wandering(rng, 100, 15, noise=0.2) / 4 - 1))
    return long(hits / n, hits=hits, n=n), {"successes": "hits", "trials": "n"}


def rates(rng):
    size = np.exp(rng.uniform(2, 9, (100, 1)))
    events = rng.poisson(size * np.exp(wandering(rng, 100, 15, noise=0.5) / 5))
    return long(events / size, events=events, n=size), {"count": "events", "exposure": "n"}


def own_seasons(rng):
    season = 4 * np.sin(np.arange(40) * np.pi / 6 + rng.uniform(0, 7, (40, 1)))
    return long(wandering(rng, 40, 40) + season, MONTHS), {}


PANELS = {
    "wandering": lambda rng: (long(wandering(rng)), {}),
    "noise alone": lambda rng: (long(rng.normal(size=(60, 20))), {}),
    "heavy tails": lambda rng: (long(wandering(rng, noise=0) + rng.standard_t(3, (60, 20))), {}),
    "gaps": lambda rng: (long(wandering(rng, 120)).sample(frac=0.5, random_state=0), {}),
    "thousandfold": lambda rng: (
        long(np.exp(wandering(rng) / 15 + rng.uniform(0, 7, (60, 1)))),
        {},
    ),
    "staggered": staggered,
    "covariates": with_covariates,
    "proportions": proportions,
    "rates": rates,
    "own seasons": own_seasons,
}


@pytest.mark.parametrize("name", PANELS)
def test_it_beats_the_last_value_and_covers(name):
    found = []
    for seed in range(4):
        rows, options = PANELS[name](np.random.default_rng(seed))
        past, coming = split(rows.sort_values("t"))
        y, ours = coming["y"], fit(past, **options).predict(coming, level=0.9)
        last = coming["id"].map(past.groupby("id")["y"].last())
        size = coming["id"].map(past.groupby("id")["y"].mean())
        size = size + 0.1 if name in ("thousandfold", "rates") else 1
        errors = [(((y - x) / size) ** 2).mean() for x in (ours["estimate"], last)]
        found.append([*errors, y.between(ours["lower"], ours["upper"]).mean()])
    ours, last, coverage = np.mean(found, axis=0)
    assert ours < 0.9 * last
    assert 0.85 < coverage < 0.96


def test_totals_cover_though_the_common_path_dominates_them():
    places, naive = [], []
    for seed in range(30):
        past, coming = split(long(wandering(np.random.default_rng(seed), 40, 12, common=1)), 3)
        result, total = fit(past), coming["y"].sum()
        places.append((result.sample(horizon=3, draws=300).sum(axis=1) < total).mean())
        rows = result.predict(horizon=3)
        naive.append(abs(total - rows["estimate"].sum()) < 1.645 * np.hypot.reduce(rows["sd"]))
    assert np.mean(abs(np.array(places) - 0.5) < 0.45) >= 0.8
    assert 0.3 < np.mean(abs(np.array(places) - 0.5) < 0.25) < 0.75
    assert np.mean(naive) < 0.5


@pytest.mark.parametrize("name", ["thousandfold", "covariates", "proportions", "own seasons"])
def test_draws_follow_the_forecasts(name):
    rows, options = PANELS[name](np.random.default_rng(0))
    past, coming = split(rows, 3)
    coming = coming[coming["id"] < 8].replace({"id": {0: 999}})
    result = fit(past, **options)
    draws, table = result.sample(coming, draws=6000), result.predict(coming, quantiles=[0.1, 0.9])
    assert list(draws.columns) == list(zip(coming["id"], coming["t"], strict=True))
    found = draws.quantile([0.1, 0.9]).to_numpy().T
    one_count = 1 / table.get("n", np.inf)
    assert (abs(found - table[["q0.1", "q0.9"]]).max(axis=1) < 0.15 * table["sd"] + one_count).all()


def test_the_variances_and_the_present_levels_are_recovered():
    rng = np.random.default_rng(0)
    truth = wandering(rng, 600, 25, level=0.5, noise=0)
    result = fit(long(truth + rng.normal(0, 1, truth.shape)))
    # A slow deviation looks just like a wandering level, so only their sum is well determined.
    level, deviation, persistence = result.parameters[["level", "deviation", "persistence"]]
    assert level**2 + 2 * deviation**2 * (1 - persistence) == pytest.approx(0.25, abs=0.07)
    assert result.parameters["noise"] == pytest.approx(1, abs=0.12)
    table, now = result.table, truth[:, -1]
    assert list(table) == ["n", "raw", "raw_se", "estimate", "sd", "lower", "upper", "shrinkage"]
    assert ((table["estimate"] - now) ** 2).mean() < 0.5 * ((table["raw"] - now) ** 2).mean()
    assert 0.92 < ((table["lower"] < now) & (now < table["upper"])).mean() < 0.985


def test_the_effects_of_covariates_are_recovered():
    rows, options = with_covariates(np.random.default_rng(0))
    table = fit(rows, **options).coefficients
    assert (abs(table["estimate"] - [2, 5]) < 3 * table["sd"]).all()
    assert (table["sd"] < [0.06, 0.4]).all()


def test_a_noisy_unit_gets_wider_intervals():
    rng = np.random.default_rng(0)
    noise = np.repeat([0.5, 3], 30)
    sd = fit(long(wandering(rng, noise=0) + noise[:, None] * rng.normal(size=(60, 20)))).predict()[
        "sd"
    ]
    assert 3 < sd[30:].mean() / sd[:30].mean() < 6


def test_new_units_and_units_with_one_row():
    past, coming = split(long(wandering(np.random.default_rng(0), 400, 10)), 1)
    result = fit(past[(past["id"] < 200) | ((past["id"] < 300) & (past["t"] == 8))])
    table = result.predict(coming, level=0.9)
    covered, kind = coming["y"].between(table["lower"], table["upper"]), coming["id"] // 100
    assert covered.groupby(kind).mean().between(0.82, 0.97).all()
    assert table["sd"].groupby(kind).mean().iloc[1:].is_monotonic_increasing


@pytest.mark.parametrize("step", [0, 10, 19])
@pytest.mark.parametrize("value", [1e6, 125, 0, -999])
def test_a_wild_value_does_not_wreck_its_unit(step, value):
    y = 100 + wandering(np.random.default_rng(0), 30)
    clean = fit(long(y)).predict().iloc[3]
    y[3, step] = value
    result = fit(long(y))
    found = result.predict().iloc[3]
    assert result.wild[["id", "t"]].to_numpy().tolist() == [[3, step]]
    assert f"1 wild value (3 at {step})" in " ".join(result.notes)
    assert abs(found["estimate"] - clean["estimate"]) < clean["sd"]
    assert found["sd"] < 1.6 * clean["sd"]


def test_a_lasting_jump_is_followed():
    y = wandering(np.random.default_rng(0))
    y[3, -3:] += 30
    result = fit(long(y))
    assert result.wild.empty
    assert result.predict()["estimate"][3] == pytest.approx(y[3, -3:].mean(), abs=6)


def test_a_launch_is_not_taken_for_growth():
    y = np.round(100 + wandering(np.random.default_rng(0)))
    y[:10, :17] = 0
    result = fit(long(y))
    assert "170 zeros from before" in " ".join(result.notes)
    assert abs(result.predict(horizon=4)["estimate"][3::4] - y[:, -1]).max() < 5


def test_a_shock_to_all_units_is_not_taken_for_the_season():
    rng = np.random.default_rng(0)
    y = wandering(rng, 30, 40) + rng.normal(0, 3, 12)[np.arange(40) % 12]
    y[:, 26] -= 30
    past, coming = split(long(y, MONTHS))
    result = fit(past)
    assert "together at 2021-03-01" in " ".join(result.notes)
    assert abs((result.predict(coming)["estimate"] - coming["y"]).mean()) < 2


def test_forecasts_stay_in_range():
    rng = np.random.default_rng(0)
    falling = np.maximum(18 - np.arange(20) + wandering(rng) / 3, 0)
    for rows in (long(falling), long(np.exp(wandering(rng))), long(np.maximum(wandering(rng), 0))):
        result = fit(rows)
        assert (result.predict(horizon=8, level=0.999)[["estimate", "lower"]] >= 0).all(axis=None)
        assert (result.sample(horizon=8, draws=50) >= 0).all(axis=None)
    result = fit(long(rng.binomial(5, expit(3 + wandering(rng) / 3))), successes="y", trials=5)
    limits = result.predict(horizon=3, level=0.999)[["estimate", "lower", "upper"]]
    assert limits.stack().between(0, 1).all()


def test_lumpy_counts_keep_their_mean():
    rng = np.random.default_rng(0)
    result = fit(long(rng.poisson(20, (60, 20)) * (rng.random((60, 20)) < 0.3)))
    table = result.predict()
    assert result.scale == "log rate (negative binomial)"
    assert table["estimate"].mean() == pytest.approx(6, abs=1.8)
    assert (table[["lower", "upper"]] % 1 == 0).all(axis=None)


def test_events_add_up_where_trials_follow_success():
    rng = np.random.default_rng(0)
    eta = rng.normal(-1, 0.2, (600, 1)) + (form := rng.normal(0, 0.2, (600, 10)))
    n = np.ceil(100 * np.exp(4 * form)).astype(int)
    past, coming = split(long(rng.binomial(n, expit(eta)), n=n), 1)
    result = fit(past, successes="y", trials="n")
    estimate = result.predict(coming[["id", "t"]])["estimate"]
    assert estimate @ coming["n"] == pytest.approx(coming["y"].sum(), rel=0.025)
    np.testing.assert_allclose(result.predict(coming)["estimate"], estimate)


def test_units_with_times_of_their_own():
    rng = np.random.default_rng(0)
    t = rng.uniform(0.2, 2, (80, 10)).cumsum(axis=1)
    y = rng.normal(0, 3, (80, 1)) + t * rng.normal(2, 0.3, (80, 1)) + rng.normal(0, 0.5, t.shape)
    rows = long(y).assign(t=t.ravel())
    coming = rows.groupby("id").tail(1)
    result = fit(rows.drop(coming.index))
    assert "median of uneven gaps" in result.notes[0]
    assert (result.predict(coming)["estimate"] - coming["y"]).std() < 0.8
    ahead = result.predict()["t"].to_numpy() - t[:, -2]
    np.testing.assert_allclose(ahead, float(result.step), rtol=1e-5)
    assert result.backtest([8.0]).scores().loc["forecast", "squared_error"] < 1
