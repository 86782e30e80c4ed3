"""Totals are told by their numbers, and data is never taken for one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixshrink as ms

pytestmark = pytest.mark.filterwarnings("error::mixshrink.MixshrinkWarning")

FILMS = ["Alien", "Total Recall", "All", "Alien 3", "Heat", "Dune"]


def ratings(seed=0, raters=5, films=FILMS):
    rng = np.random.default_rng(seed)
    rows = [(film, f"r{k}") for film in films for k in range(rng.integers(2, raters + 1))]
    table = pd.DataFrame(rows, columns=["film", "rater"])
    return table.assign(rating=rng.integers(10, 50, len(table)) / 10)


def row(film, rater, rating):
    return pd.DataFrame({"film": [film], "rater": [rater], "rating": [round(rating, 6)]})


def assert_cleaned(read, parts, clean, **options):
    text = pd.concat(parts)[list(clean)].to_csv(index=False, **options)
    with pytest.warns(ms.MixshrinkWarning, match="left out"):
        pd.testing.assert_frame_equal(read(text), clean)
    assert len(read(text, keep_totals=True)) == sum(map(len, parts))


@pytest.mark.parametrize("word", ["Overall", "Yhteensä", "총계", "All films", ""])
@pytest.mark.parametrize("kind", ["sum", "mean"])
@pytest.mark.parametrize("at_top", [False, True])
def test_a_total_in_any_language(read, word, kind, at_top):
    table = ratings()
    total = row(word, "", table["rating"].agg(kind))
    assert_cleaned(read, [total, table] if at_top else [table, total], table, sep=";", decimal=",")


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_mean_among_other_summaries(read, order):
    table = ratings()
    foot = [row("Durchschnitt", "", table["rating"].mean()), row("Spannweite", "", 3.9)][order]
    with pytest.warns(ms.MixshrinkWarning, match="Durchschnitt.*left out|Spannweite.*kept") as seen:
        assert len(read(pd.concat([table, *foot]).to_csv(index=False))) == len(table) + 1
    assert len(seen) == 2


def test_a_margin_among_listed_columns_is_doubted(read):
    wide = (
        ratings(films=list("abcdef")).pivot_table("rating", "film", "rater", margins=True).iloc[:-1]
    )
    with pytest.warns(ms.MixshrinkWarning, match="'All' is the mean of the columns"):
        read(wide.to_csv(), numbers=list(wide))


def test_a_total_of_summaries_has_a_weighted_mean(read):
    table = ratings(films=list("abcdefgh"))
    summaries = table.pivot_table("rating", "film", aggfunc=["mean", "std", "count"], margins=True)
    with pytest.warns(ms.MixshrinkWarning, match="'All'.*left out"):
        assert read(summaries.round(2).to_csv())["film"].tolist() == list("abcdefgh")


def test_a_sum_needs_no_other_sign(read):
    table = ratings().drop(columns="rater")
    assert_cleaned(read, [table, row("Razem", "", table["rating"].sum())], table)


@pytest.mark.parametrize(
    "marks", [("{} Total", ""), ("Ergebnis {}", ""), ("{}", "kaikki"), ("小计", ""), ("", "")]
)
@pytest.mark.parametrize("kind", ["sum", "mean"])
@pytest.mark.parametrize("above", [False, True])
def test_subtotals(read, marks, kind, above):
    table, parts = ratings(), []
    for film, own in table.groupby("film", sort=False):
        parts += [own, row(marks[0].format(film), marks[1], own["rating"].agg(kind))][
            :: 1 - 2 * above
        ]
    assert_cleaned(read, [*parts, row("Kokku", "", table["rating"].agg(kind))], table)


def test_two_levels_of_subtotals(read):
    table, parts = ratings(), []
    table.insert(0, "genre", table["film"].map(dict(zip(FILMS, "aabbcc", strict=True))))
    for genre, films in table.groupby("genre"):
        for film, own in films.groupby("film", sort=False):
            parts += [own, row(f"{film} Total", "", own["rating"].sum())]
        parts.append(row("", "", films["rating"].sum()).assign(genre=f"{genre} Total"))
    parts.append(row("", "", table["rating"].sum()).assign(genre="Grand Total"))
    assert_cleaned(read, parts, table)


@pytest.mark.parametrize("subtotals", [False, True])
def test_totals_of_a_table_in_many_blocks(read, monkeypatch, subtotals):
    monkeypatch.setattr("mixshrink.io.formats.text.BLOCK_BYTES", 4000)
    table = ratings(raters=40, films=[f"f{k}x" for k in range(120)])
    parts = [
        part
        for film, own in table.groupby("film", sort=False)
        for part in [own, row(f"{film} Summe", "", own["rating"].sum())][: 1 + subtotals]
    ]
    assert_cleaned(read, [*parts, row("Insgesamt", "", table["rating"].sum())], table)


def test_a_long_clean_table_is_gone_through_once(read, monkeypatch):
    monkeypatch.setattr("mixshrink.io.body.Body._grids", None)
    rng = np.random.default_rng(0)
    for _ in range(10):
        table = pd.DataFrame({"u": [f"u{k}x" for k in range(1200)], "y": rng.normal(size=1200)})
        assert len(read(table.assign(z=0, grade="Average").to_csv(index=False))) == 1200


def test_rows_that_only_look_like_subtotals_are_kept(read):
    groups = ratings().groupby("film", sort=False)
    parts = [part for film, own in groups for part in (own, row(f"{film} Count", "", len(own)))]
    with pytest.warns(ms.MixshrinkWarning, match="may hold subtotals"):
        assert len(read(pd.concat(parts).to_csv(index=False))) == sum(map(len, parts))


@given(st.integers(0, 10**6), st.permutations(FILMS), st.sampled_from(["All", "Total Recall"]))
def test_films_with_such_names_survive(read, seed, films, last):
    table = ratings(seed, films=[film for film in films if film != last])
    table = pd.concat([table, row(last, "r0", round(table["rating"].mean(), 1))])
    assert len(read(table.to_csv(index=False))) == len(table)


def test_designs_and_group_means_are_no_subtotals(read):
    rng = np.random.default_rng(0)
    school = np.arange(12).repeat(30)
    table = pd.DataFrame(
        {
            "sex": rng.choice(["f", "m"], 360),
            "phase": ["pre", "mid", "post"] * 120,
            "visit": [1, 2, 3] * 120,
            "dose": [0, 2500.5, 5001] * 120,
            "school_mean": rng.normal(size=12)[school],
        }
    )
    for columns in (list(table), ["sex", "school_mean"], ["phase", "visit"], ["phase", "dose"]):
        assert len(read(table[columns].to_csv(index=False))) == 360


def test_gaps_among_small_ratings_mark_no_subtotals(read):
    rng = np.random.default_rng(0)
    for _ in range(30):
        grid = np.where(rng.random((10, 6)) < 0.15, np.nan, rng.integers(1, 6, (10, 6)))
        assert len(read(pd.DataFrame(grid, list("abcdefghij"), list("uvwxyz")).to_csv())) == 10


def test_an_imputed_mean_is_only_doubted(read):
    table = pd.DataFrame({"town": list("abcdefg"), "x": np.sqrt([2, 3, 5, 7, 11, 13, np.nan])})
    with pytest.warns(ms.MixshrinkWarning, match="may be the mean"):
        assert len(read(table.fillna(table["x"].mean()).to_csv(index=False))) == 7
