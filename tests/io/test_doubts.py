"""Codes for missing values, scales in words, and what the reader doubts but leaves alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mixshrink as ms
from tests.cli.running import run
from tests.io.test_totals import ratings

pytestmark = pytest.mark.filterwarnings("error::mixshrink.MixshrinkWarning")

ROLES = {"unit": "film", "value": "rating", "method": "mle"}
SCALE = ["Never", "Yes, sometimes", "Always"]


@pytest.fixture
def saved(tmp_path):
    def saved(table):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "t.csv").write_text(text)
        return tmp_path / "t.csv"

    return saved


@pytest.mark.parametrize("cell", ["-99", "-99.0", "-99.000", "-9.9e+01", "−99", "(99)"])
@pytest.mark.parametrize("code", ["-99", "-99.0", -99])
def test_a_missing_code_matches_by_value(read, cell, code):
    table = read(f"u,x\na,1.5\nb,{cell}\nc,99\n", missing=code)
    assert_array_equal(table["x"], [1.5, np.nan, 99])


def test_missing_codes_in_other_forms(read):
    assert read("u;x\na;1,5\nb;-99,00\n", missing="-99")["x"].isna().tolist() == [False, True]
    labels = read("u,x\n007,1\n7.0,2\nb,3\n", missing="7")["u"]
    assert labels.isna().tolist() == [False, True, False]
    single = pd.DataFrame({"x": np.float32([1, -99.9])}).to_parquet()
    assert read(single, missing="-99.9")["x"].isna().tolist() == [False, True]
    with pytest.warns(ms.MixshrinkWarning, match='"99" matches no cell'):
        assert read('u,x\na,"99,000"\nb,1.5\n', missing="99")["x"].tolist() == [99_000, 1.5]


@pytest.mark.parametrize("code", [-99, 999, 99, -9, 9999, -999.9, 888])
def test_a_far_code_is_doubted_and_kept(saved, code):
    table = ratings()
    table.loc[[1, 7], "rating"] = code
    with pytest.warns(ms.MixshrinkWarning, match=f'in 2 rows.*missing="{code}"'):
        fit = ms.shrink(saved(table), **ROLES)
    assert fit.estimate.iloc[0] == pytest.approx(table.groupby("film")["rating"].mean()["Alien"])


@pytest.mark.parametrize(
    "values",
    [[120, 999, 640, 870, 310], [1, 2, 3, 4, 5, 60], [-80, -99, 3, 50, 7], [0, 1, 2, 3, 9]],
)
def test_a_real_999_raises_no_doubt(read, values):
    assert read("x\n" + "\n".join(map(str, values * 3)))["x"].tolist() == values * 3


@pytest.mark.parametrize("twin", ["alien", "ALIEN", "Alien."])
def test_two_spellings_stay_two_units(saved, twin):
    table = ratings()
    table.loc[0, "film"] = twin
    for fit in (lambda p: ms.shrink(p, **ROLES), lambda p: ms.lmer("rating ~ (1 | film)", p)):
        with pytest.warns(ms.MixshrinkWarning, match=f"both '{twin}' and 'Alien'"):
            assert any(twin in note for note in fit(saved(table)).notes)


@pytest.mark.parametrize(
    ("text", "units", "message"),
    [
        ('"u","y"\n1,1\nNA,2\n2,3\n', ["1", "2"], "Dropped 1 row"),
        ('"u","y"\n"a",1\nNA,2\n"NA",3\n', ["a", "NA"], "Dropped 1 row"),
        ('"u","y","z"\n"a",1,"NA"\nNA,2,"b"\n"c",3,"b"\n', ["a", "c"], "Dropped 1 row"),
        ("u,y,z\n1,1,NA\nNA,2,5\n2,3,4\n", ["1", "2"], "read as missing|Dropped"),
        ("u,y\n1,1\nNA,2\n2,3\n", ["1", "NA", "2"], "NA counts as a label"),
        ("u,y\n1,1\n.,2\n2,3\n", ["1", ".", "2"], "counts as a label"),
        ("u,y,z\nDE,1,NA\nNA,2,5\nFR,3,4\n", ["DE", "NA", "FR"], "NA counts as a label"),
    ],
)
def test_na_among_units(saved, text, units, message):
    with pytest.warns(ms.MixshrinkWarning, match=message):
        assert list(ms.shrink(saved(text), unit="u", value="y", method="mle").table.index) == units


def test_namibia_is_a_unit(saved):
    for text in ("u,y\nDE,1\nNA,2\n", '"u","y"\n"DE",1\n"NA",2\n'):
        assert "NA" in ms.shrink(saved(text), unit="u", value="y", method="mle").table.index


def test_labels_given_once_are_doubted(saved):
    table = ratings().assign(film=lambda t: t["film"].mask(t["film"].duplicated()))
    with pytest.warns(ms.MixshrinkWarning, match="copy it down|Dropped") as seen:
        ms.shrink(saved(table), **ROLES)
    assert len(seen) == 2


def test_a_scale_in_words(saved):
    answers = ["never", "Always", "Yes, sometimes", "Always"]
    path = saved(pd.DataFrame({"film": list("aabb"), "rating": answers}))
    flags = ["fit", path, "--unit", "film", "--value", "rating", "--method", "mle"]
    assert "--order" in run(*flags).err
    assert run(*flags, "--order", " < ".join(SCALE)).table["estimate"].tolist() == [2, 2.5]
    assert "row 4 has 'Yes, sometimes'" in run(*flags, "--order", "Never,Always").err
    table = ms.read_table(path, order=[["no", "yes"], SCALE])
    assert list(table["rating"].cat.categories) == SCALE
    assert ms.shrink(table, **ROLES).estimate.tolist() == [2, 2.5]
    with pytest.raises(ms.InputError, match="each once"):
        ms.read_table(path, order=["a", "A"])


def test_the_readers_notes_reach_the_summary_and_the_page(saved, tmp_path):
    warnings.simplefilter("ignore")
    table = ratings()
    path = saved(table.to_csv(index=False) + f"Sum,,{table['rating'].sum():.1f}\n")
    for data in (path, ms.read_table(path)):
        for fit in (
            ms.shrink(data, **ROLES),
            ms.lmer("rating ~ (1 | film)", data),
            ms.fit_arms(data, unit="film", likelihood=ms.likelihoods.Normal("rating")),
            ms.ebnm(ms.read_table(path)["rating"], 0.5),
        ):
            fit.save(tmp_path / "x.fit")
            assert "adds up the rows above" in " ".join(
                ms.load(tmp_path / "x.fit").summary().split()
            )
    facets = ms.read_table(path).assign(facet="film", level=lambda rows: rows.index, se=1.0)
    assert "adds up the rows above" in ms.shrink_facets(facets, estimate="rating").summary()
    ms.shrink(path, **ROLES).report(tmp_path / "x.html")
    page = " ".join((tmp_path / "x.html").read_text().split())
    assert "adds up the rows above" in page
    assert "No rows were dropped" not in page


def test_a_doubt_lapses_with_its_column_or_its_value(saved):
    with pytest.warns(ms.MixshrinkWarning, match="999"):
        table = ms.read_table(saved(ratings().assign(age=lambda t: np.r_[999, 20 : 19 + len(t)])))

    def is_doubted(data, value):
        return "999" in "".join(ms.shrink(data, unit="film", value=value, method="mle").notes)

    assert is_doubted(table, "age")
    assert not is_doubted(table, "rating")
    assert not is_doubted(table[table["age"] < 999], "age")


@pytest.mark.parametrize(
    "fit_to",
    [
        lambda path: ms.fit_arms(path, unit="u", likelihood=ms.likelihoods.Normal("y")),
        lambda path: ms.fit_ensemble(
            path, observed="y", members="m", unit="u", time="t", family="normal", window=5, lag=1
        ),
    ],
)
def test_a_forecaster_that_is_given_a_path_doubts_its_codes(tmp_path, fit_to):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"u": np.arange(200) // 10, "t": np.arange(200) % 10})
    table["m"], table["y"], table["unused"] = rng.normal(20, 2, (3, 200)).round(1)
    table.loc[[3, 50, 120], ["y", "unused"]] = -99
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(ms.MixshrinkWarning, match="-99") as caught:
        fit = fit_to(tmp_path / "a.csv")
    assert not any("unused" in str(warning.message) for warning in caught)
    assert any("-99" in note for note in fit.notes)


def test_checking_a_paths_columns_keeps_their_names_and_a_unit_called_na(tmp_path):
    table = pd.DataFrame({"Country": np.repeat(["NA", "DE"], 10), "T": np.arange(20) % 10})
    table["Estimate"], table["SE"], table["z"] = np.random.default_rng(0).uniform(1, 2, (3, 20))
    table["Estimate"] -= 1.5
    table.loc[3, "z"] = np.nan
    table.to_csv(path := tmp_path / "a.csv", index=False, na_rep="NA")
    fit = ms.fit_arms(path, unit="country", likelihood=ms.likelihoods.Normal("estimate"))
    assert list(fit.atoms.index) == ["NA", "DE"]
    roles = {"observed": "estimate", "members": "se", "unit": "country", "time": "t"}
    ensemble = ms.fit_ensemble(path, **roles, family="normal", window=8, lag=1)
    assert set(ensemble.predict()["Country"]) == {"NA", "DE"}
    shrunk = ms.shrink_facets(path, facet="country", level="t", prior_sd=1).table
    assert list(shrunk.columns[:5]) == list(table.columns)
