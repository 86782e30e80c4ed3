"""Slips that would change a forecast get a warning, and dates work in any spelling."""

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from tests.ensemble.made_up import weather

pytestmark = pytest.mark.filterwarnings("error::mixshrink.errors.MixshrinkWarning")
TABLE = weather("normal", days=35).replace({"site": {"s0": "007"}})
NEXT = pd.DataFrame({"site": ["s1"], "day": pd.to_datetime(["2003-03-04"]), "y": 280.0})
SPELLINGS = {
    "dates": lambda day: day,
    "text": lambda day: day.dt.strftime("%Y-%m-%d"),
    "digits": lambda day: day.dt.strftime("%Y%m%d").astype(int),
    "objects": lambda day: day.dt.date,
}


def trend(table=TABLE, time="day"):
    return ms.fit_arms(table, unit="site", time=time, likelihood=ms.likelihoods.Linear("y", "day"))


@pytest.mark.parametrize("label", [7, "S1"])
def test_a_label_that_nearly_matches(label):
    fit = trend()
    fit.predict(NEXT.assign(site="elsewhere"))
    for use in fit.predict, fit.update:
        with pytest.warns(ms.MixshrinkWarning, match="nearly match") as caught:
            use(NEXT.assign(site=label))
        assert len(caught) == 1


def test_repeated_rows():
    with pytest.warns(ms.MixshrinkWarning, match=r"2 rows .* row 418 \(unit s10\)"):
        twice = trend().update(TABLE.tail(2))
    twice.update(NEXT)
    with pytest.warns(ms.MixshrinkWarning, match="420 rows"):
        trend(pd.concat([TABLE, TABLE]))
    with pytest.warns(ms.MixshrinkWarning, match="in the fit already"):
        trend(time=None).update(TABLE.tail(2))
    trend(time=None).update(NEXT)


@pytest.mark.parametrize("then", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("first", SPELLINGS.values(), ids=SPELLINGS)
def test_a_trend_in_dates_of_any_spelling(first, then):
    table, new = TABLE.assign(day=first(TABLE["day"])), NEXT.assign(day=then(NEXT["day"]))
    fit, kept = trend(table), table.copy()
    slope = np.polyfit(np.arange(35), TABLE.query("site == 's1'")["y"], 1)[0]
    assert fit.atoms.loc["s1", "day"] == pytest.approx(slope)
    np.testing.assert_allclose(fit.predict(new)["estimate"], trend().predict(NEXT)["estimate"])
    np.testing.assert_allclose(fit.update(new).atoms, trend(pd.concat([TABLE, NEXT])).atoms)
    pd.testing.assert_frame_equal(table, kept)


def test_messages_name_the_way_out(tmp_path):
    with pytest.raises(ms.InputError, match="'day' holds text"):
        trend(TABLE.assign(day=SPELLINGS["text"](TABLE["day"])), time=None)
    british = TABLE.assign(day=TABLE["day"].dt.strftime("%d/%m/%Y"))
    with pytest.raises(ms.InputError, match=r"read_table.*pandas\.to_datetime"):
        trend(british)
    british.to_csv(tmp_path / "b.csv", index=False)
    np.testing.assert_allclose(trend(ms.read_table(tmp_path / "b.csv")).atoms, trend().atoms)
    with pytest.raises(ms.InputError, match="'day', so nothing is left to forecast"):
        trend().predict(NEXT.assign(day=None))


def test_the_legend_is_outside_the_axes():
    figure = trend().plot()
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
