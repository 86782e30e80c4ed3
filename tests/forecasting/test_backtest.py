import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.forecasting.backtest import Backtest
from mixshrink.plots.reliability import binned

# `b` skips row 1, which is a's worst, and ties with `a` at unit z.
TABLE = pd.DataFrame(
    [
        ("a", 0, "x", 1, 0.1, 4.0),
        ("a", 1, "x", 2, 0.9, 4.0),
        ("a", 2, "y", 1, 0.4, 4.0),
        ("a", 3, "z", 1, 0.1 + 0.2, 4.0),
        ("a", 4, "w", 1, 0.1, 4.0),
        ("b", 4, "w", 1, 0.2, np.inf),
        ("b", 3, "z", 1, 0.3, 1.0),
        ("b", 2, "y", 1, 0.3, 1.0),
        ("b", 0, "x", 1, 0.2, 1.0),
    ],
    columns=["method", "row", "unit", "time", "brier", "log_score"],
)


def test_scores_are_means():
    test = Backtest(TABLE)
    np.testing.assert_allclose(test.scores(), [[5, 0.36, 4], [4, 0.25, np.inf]])
    np.testing.assert_allclose(test.scores(common=True)[["n", "brier"]], [[4, 0.225], [4, 0.25]])
    assert test.scores(by="unit").loc[("a", "x"), "brier"] == 0.5
    assert test.scores(by="time").loc[("a", 2), "n"] == 1


def test_wins_pair_the_forecasts_and_ignore_ties():
    assert Backtest(TABLE).wins().to_numpy().tolist() == [[0, 50], [25, 0]]
    assert Backtest(TABLE).wins("log_score").to_numpy().tolist() == [[0, 25], [75, 0]]


def test_what_is_not_there_is_refused():
    test = Backtest(TABLE)
    for ask in (
        lambda: test.wins("crps"),
        lambda: test.scores(by="site"),
        lambda: test.plot(methods=["c"]),
        test.plot,
    ):
        with pytest.raises(ms.InputError):
            ask()


def test_bins_give_the_observed_frequency():
    found = binned(np.array([0.0, 0.08, 0.55, 1.0]), np.array([0.0, 1.0, 1.0, 1.0]))
    np.testing.assert_allclose(found, [[0.04, 0.55, 1], [0.5, 1, 1], [2, 1, 1]])


def test_the_plot_shows_the_share_below_each_quantile():
    line = Backtest(TABLE.assign(pit=TABLE["brier"])).plot(methods=["a"]).axes[0].lines[-1]
    assert np.interp([0.05, 0.2, 0.5, 0.95], *line.get_data()).tolist() == [0, 0.4, 0.8, 1]


def test_a_backtest_can_be_saved_and_shown(tmp_path):
    test = Backtest(TABLE.replace({"method": {"a": "<b>"}}), ("A note.",))
    test.save(tmp_path / "test")
    assert ms.load(tmp_path / "test").summary() == test.summary()
    assert "A note." in test.summary() and "<b>" not in test._repr_html_()
    assert repr(test) == "<Backtest of 2 methods on 5 observations (4 units, 2 times)>"
