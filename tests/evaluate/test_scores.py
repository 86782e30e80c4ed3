from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixshrink as ms

COLUMNS = {
    "successes": "hits",
    "trials": "at_bats",
    "later_successes": "later_hits",
    "later_trials": "later_at_bats",
}


@pytest.fixture
def batting():
    return ms.datasets.load("baseball_1970")


def test_scores_are_means_over_single_trials():
    p, hits, tries = np.array([0.2, 0.7, 0.5]), np.array([1, 3, 0]), np.array([4, 5, 0])
    each, y = p.repeat(tries), np.array([1, 0, 0, 0, 1, 1, 1, 0, 0])
    assert ms.scores.brier(p, hits, tries) == pytest.approx(np.mean((each - y) ** 2))
    assert ms.scores.brier(each, y) == pytest.approx(np.mean((each - y) ** 2))
    surprise = -np.log(np.where(y, each, 1 - each))
    assert ms.scores.log_score(p, hits, tries) == pytest.approx(surprise.mean())
    assert ms.scores.log_score([0.0], [1]) == np.inf


def test_tse_estimates_the_error_against_the_truth():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.2, 0.4, 50_000)
    guess = truth + rng.normal(0, 0.03, len(truth))
    found = ms.scores.tse(guess, rng.binomial(200, truth), 200)
    assert found == pytest.approx(np.sum((guess - truth) ** 2), rel=0.04)


def test_tse_star_has_no_value_without_a_positive_baseline():
    assert np.isnan(ms.scores.tse_star([0.4], [5], [10], raw=[0.5]))


def test_series_are_matched_by_label():
    p = pd.Series({"a": 0.9, "b": 0.1, "c": 0.5})
    assert ms.scores.brier(p, pd.Series({"b": 0, "a": 1})) == pytest.approx(0.01)
    with pytest.raises(ms.InputError, match="matched by label"):
        ms.scores.brier(p, pd.Series([1, 0, 1]))


def test_missing_rows_are_dropped_with_a_warning():
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 1 row"):
        assert ms.scores.brier([0.5, np.nan], [1, 1]) == 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([30], [1], [2]), "between 0 and 1"),
        (([0.3], [3], [2]), "cannot exceed"),
        (([0.3], [0.5], [2]), "whole numbers"),
        (([0.3], [-1], [2]), "whole numbers"),
        (([0.3], ["x"], [2]), "must hold numbers"),
        (([0.3, 0.2], [1], [2]), "2 values"),
        (([[0.3]], [1], [2]), "table"),
        (([0.3], [0], [0]), "nothing to score"),
        (([], [], []), "no rows"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ms.InputError, match=message):
        ms.scores.brier(*arguments)


def test_the_bootstrap_matches_the_closed_form_for_a_fixed_prediction(batting):
    class Fixed:
        def fit(self, units):
            return ms.LinearPosterior(units, centre=0.2, factor=1.0)

    table = ms.scores.bootstrap(batting, **COLUMNS, methods=[Fixed()], draws=2000)
    n = batting["later_at_bats"]
    share = (batting["hits"] + batting["later_hits"]) / (45 + n)
    # The score is 0.2² + (1 − 2 · 0.2) · hits / trials, and the hits are binomial.
    exact = 0.6 * np.sqrt((n * share * (1 - share)).sum()) / n.sum()
    assert table.loc["Fixed", "brier_se"] == pytest.approx(exact, rel=0.06)


def test_the_bootstrap_repeats_on_any_executor_and_follows_its_seed(batting):
    options = COLUMNS | {"methods": ["mle", "npeb"], "draws": 60}
    table = ms.scores.bootstrap(batting, **options)
    with ThreadPoolExecutor(3) as pool:
        assert_frame_equal(ms.scores.bootstrap(batting, **options, executor=pool), table)
    other = ms.scores.bootstrap(batting, **options, seed=1)
    assert other["brier"].equals(table["brier"])
    assert not other["brier_se"].equals(table["brier_se"])


def test_the_bootstrap_combines_rows_and_skips_idle_units(batting):
    options = COLUMNS | {"unit": "player", "methods": ["mle"], "draws": 0}
    halves = [batting.assign(hits=0, at_bats=0), batting.assign(later_hits=0, later_at_bats=0)]
    idle = batting.head(1).assign(player="new", later_hits=0, later_at_bats=0)
    split = ms.scores.bootstrap(pd.concat([*halves, idle]), **options)
    assert_frame_equal(split, ms.scores.bootstrap(batting, **options))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": []}, "one or more"),
        ({"methods": ["james_stein", ms.JamesStein("plain")]}, "different names"),
        ({"methods": ["robbins"]}, "does not take proportions"),
        ({"later_trials": "later_at_bat"}, "Did you mean"),
        ({"later_trials": "hits"}, "cannot exceed"),
        ({"draws": -1}, "draws"),
    ],
)
def test_bad_bootstrap_input(batting, change, message):
    with pytest.raises(ms.InputError, match=message):
        ms.scores.bootstrap(batting, **COLUMNS | {"methods": ["mle"]} | change)
