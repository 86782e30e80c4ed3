"""A forecast owes nothing to what comes after its cut-off, down to the last bit."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

from tests.ensemble.made_up import FAMILIES, MEMBERS, SCHEMES, fitted, weather

DAY, CUT_OFF = pd.Timestamp("2003-02-07"), pd.Timestamp("2003-02-05")
identical = partial(pd.testing.assert_frame_equal, check_exact=True)


def forecasts(table, family, **options):
    fit = fitted(table, family, **options)
    tables = [fit.predict(scheme=scheme, threshold=1.0) for scheme in SCHEMES]
    return pd.concat([t[t["day"] == DAY] for t in tables])


CHANGES = {
    "huge": lambda t, late: t.assign(y=t["y"].mask(late, 1e9)),
    "dry": lambda t, late: t.assign(y=t["y"].mask(late, 0.0)),
    "missing": lambda t, late: t.assign(y=t["y"].mask(late)),
    "other dates gone": lambda t, late: t[~late | (t["day"] == DAY)],
    "other forecasts": lambda t, late: t.assign(a=t["a"].mask(late & (t["day"] != DAY), 1e6)),
    "new sites": lambda t, late: pd.concat([t[t["day"] > DAY].assign(site="new"), t]),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_after_the_cut_off_changes_a_forecast(family, change):
    table = weather(family, days=17, gaps=0.1).sample(frac=1, random_state=0)
    changed = CHANGES[change](table, table["day"] > CUT_OFF)
    identical(forecasts(changed, family), forecasts(table, family))


def test_a_dry_window_does_not_reach_forward_for_rain():
    table = weather("gamma0", days=17).assign(y=0.0)
    changed = table.assign(y=table["y"].mask(table["day"] > CUT_OFF, table["a"]))
    identical(forecasts(changed, "gamma0"), forecasts(table, "gamma0"))


@pytest.mark.parametrize("family", FAMILIES)
def test_one_observation_at_the_cut_off_does_change_it(family):
    table = weather(family, days=17)
    changed = table.copy()
    changed.loc[(table["day"] == CUT_OFF).idxmax(), "y"] += 1
    before, after = (forecasts(t, family)["estimate"] for t in (table, changed))
    assert (before != after).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_forecast_made_on_the_day_is_the_one_in_the_backtest(family):
    table = weather(family, days=17, gaps=0.1)
    then = fitted(table[table["day"] <= CUT_OFF], family)
    today = table[table["day"] == DAY].drop(columns="y")
    live = pd.concat([then.predict(today, scheme=scheme, threshold=1.0) for scheme in SCHEMES])
    identical(live, forecasts(table, family))
    identical(live, forecasts(table, family, times=[DAY]))
    scored = fitted(table, family).backtest(threshold=1.0).forecasts
    scored = scored[(scored["time"] == DAY) & scored["method"].isin(SCHEMES)]
    expected = live[["p_above_1", "estimate"]]
    np.testing.assert_allclose(scored[["chance", "estimate"]], expected, 1e-13)


def test_threads_and_executors_change_nothing(monkeypatch):
    table = weather("gamma0", days=22, gaps=0.1)

    def results(threads, executor=None):
        monkeypatch.setenv("MIXSHRINK_THREADS", threads)
        fit = fitted(table, "gamma0", members=MEMBERS, executor=executor)
        return fit.parameters, fit.predict(scheme="sBMA"), fit.scores()

    alone = results("1")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, get_context("spawn")) as process:
        for other in results("4"), results("2", threads), results("1", process):
            for ours, theirs in zip(alone, other, strict=True):
                identical(ours, theirs)
