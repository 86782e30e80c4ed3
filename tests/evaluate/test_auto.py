import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from case_studies.automatic import errors

SUITED = {
    "normal": "efron_morris",
    "sparse": "ebnm_point_normal",
    "skewed": "ebnm_point_exponential",
    "multimodal": "npml",
    "precision-dependent": "morris_by_precision",
}


@pytest.mark.parametrize(("truth", "suited"), SUITED.items())
def test_auto_is_within_a_tenth_of_the_method_made_for_the_truth(truth, suited):
    error = errors(truth, ["auto", suited], np.random.default_rng(1))
    assert error["auto"] <= 1.1 * error[suited]


def test_auto_finds_that_better_players_bat_more(dataset):
    season = dataset("baseball_2005").query("at_bats > 10").set_index("player")
    fit = ms.shrink(season, successes="hits", trials="at_bats", method="auto")
    scored = season.assign(auto=fit.estimate).query("later_at_bats > 10")
    later = scored["later_hits"] / scored["later_at_bats"]
    noise = later * (1 - later) / scored["later_at_bats"]
    raw = scored["hits"] / scored["at_bats"]
    assert ((later - scored["auto"]) ** 2 - noise).sum() <= 0.35 * (
        (later - raw) ** 2 - noise
    ).sum()
    assert fit.method.by_precision
    assert "auto chose" in fit.summary()


@pytest.mark.parametrize("copies", [1, 10])
def test_with_few_units_or_nothing_to_hold_out_it_takes_the_default(copies):
    fit = ms.shrink(successes=[0, 1, 1, 0, 1] * copies, method="auto")
    assert fit.method == ms.BetaBinomial()
    assert "the default" in fit.notes[0]


@pytest.mark.parametrize("in_pieces", [False, True])
def test_real_rows_are_held_out_and_the_default_needs_clear_evidence_against_it(in_pieces):
    rng = np.random.default_rng(0)
    unit = np.arange(40).repeat(5)
    rows = pd.DataFrame({"u": unit, "y": rng.exponential(rng.lognormal(0, 0.5, 40)[unit])})
    fit = ms.shrink(
        [rows[:93], rows[93:]] if in_pieces else rows, unit="u", value="y", method="auto"
    )
    assert fit.method == ms.Double()
    assert "held-out rows, among double, mixed" in fit.notes[0]


def test_summaries_of_skewed_values_are_not_thinned():
    mean = np.random.default_rng(0).lognormal(0, 1, 40)
    fit = ms.shrink(mean=mean, sd=mean, n=5, method="auto")
    assert "cannot be thinned" in fit.notes[0]


def test_a_prior_that_is_one_point_still_gives_intervals_that_cover():
    covered = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        se, truth = rng.uniform(0.1, 0.35, 60), rng.normal(0.1, 0.05, 60)
        table = ms.shrink(estimate=rng.normal(truth, se), se=se, method="auto").table
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    assert np.mean(covered) > 0.9
