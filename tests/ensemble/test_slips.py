"""Slips that would change a forecast get a warning, and sound input gets none."""

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from tests.ensemble.made_up import fitted, weather

pytestmark = pytest.mark.filterwarnings("error::mixshrink.errors.MixshrinkWarning")
TABLE = weather("normal")


def test_a_label_that_nearly_matches():
    fit = fitted(TABLE, "normal")
    fit.predict(TABLE.tail(2).assign(site=["s1", "elsewhere"]))
    with pytest.warns(ms.MixshrinkWarning, match="'S1' is not 's1'") as caught:
        fit.predict(TABLE.tail(2).assign(site="S1"))
    assert len(caught) == 1


def test_repeated_rows():
    with pytest.warns(ms.MixshrinkWarning, match=r"168 rows .* row 0 \(unit s0\)"):
        fitted(pd.concat([TABLE, TABLE]), "normal")
    fitted(pd.concat([TABLE, TABLE.assign(y=np.nan)]), "normal")


def test_a_window_that_is_out_of_date():
    fit = fitted(TABLE, "normal")
    fit.predict(TABLE.tail(1).assign(day="2003-02-14"))
    with pytest.warns(ms.MixshrinkWarning, match=r"2004-02-07 is 365 days after .*2003-02-07"):
        fit.predict(TABLE.tail(1).assign(day="2004-02-07"))


def test_widely_spaced_times_are_not_out_of_date():
    fit = fitted(TABLE.assign(day=np.arange(14).repeat(12) * 30), "normal", window=1)
    fit.predict()
    with pytest.warns(ms.MixshrinkWarning, match="1000 is 610 after"):
        fit.cdf(280, TABLE.tail(1).assign(day=1000))


def test_predict_takes_the_arguments_of_the_other_forecaster():
    fit = fitted(weather("gamma0"), "gamma0")
    table = fit.predict(level=None, quantiles=[0.1, 0.9], threshold=[0, 2.5])
    assert list(table)[2:] == [
        "estimate",
        "sd",
        "median",
        "q0.1",
        "q0.9",
        "p_above_0",
        "p_above_2.5",
    ]
    np.testing.assert_allclose(table[["q0.1", "q0.9"]], fit.quantile([0.1, 0.9]))
    np.testing.assert_allclose(table[["p_above_0", "p_above_2.5"]], 1 - fit.cdf([0, 2.5]))
    np.testing.assert_array_equal(fit.predict()["p_above_0"], table["p_above_0"])
