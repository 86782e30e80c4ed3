"""Wide tables: the columns may be repeats, units or visits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from tests.cli.running import run
from tests.io.test_packages import trial, write

FILMS = [f"Rate these: 1, 2 or 3 [{film}]" for film in ("Alien", "I, Robot", "Heat")]


@pytest.fixture
def form(tmp_path):
    table = pd.DataFrame([[1, 3, None], [2, None, 1], [3, 2, 2], [1, 3, 1]], columns=FILMS)
    table.assign(Name=list("abcd")).to_csv(tmp_path / "form.csv", index=False)
    return tmp_path / "form.csv"


@pytest.mark.parametrize("listed", [",".join(FILMS), f"{FILMS[0]}:{FILMS[-1]}"])
def test_columns_with_commas_in_their_names_as_repeats_or_as_units(form, listed):
    people = run("fit", form, "--unit", "Name", "--value", listed, "--method", "mle").table
    assert people["n"].tolist() == [2, 2, 3, 3]
    films = run("fit", form, "--unit", listed, "--method", "mle").table
    assert films["unit"].tolist() == ["Alien", "I, Robot", "Heat"]
    assert_allclose(films["estimate"], [7 / 4, 8 / 3, 4 / 3])


def test_columns_as_units_give_the_fit_of_the_long_table(form, tmp_path):
    wide = pd.read_csv(form)
    expected = ms.shrink(wide[FILMS].melt().dropna(), unit="variable", value="value")
    for data in (form, wide):
        fit = ms.shrink(data, unit=FILMS)
        assert_allclose(fit.table, expected.table)
    fit.save(tmp_path / "f.fit")
    assert len(ms.load(tmp_path / "f.fit").predict(wide.head(3))) == 3


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["week0", "Week4", "week12"], [0, 4, 12]),
        (["y_-1", "y_0.5", "y_2"], [-1, 0.5, 2]),
        (["t-1", "t-2", "t-3"], [1, 2, 3]),
        ([2019, 2020, 2021], [2019, 2020, 2021]),
        (["Baseline", "Week 4", "End"], ["Baseline", "Week 4", "End"]),
        (["y_2023-11", "y_2023-12", "y_2024-01"], ["2023-11", "2023-12", "2024-01"]),
        (
            ["13/01/2024", "01/02/2024", "01/03/2024"],
            pd.to_datetime(["2024-01-13", "2024-02-01", "2024-03-01"]),
        ),
    ],
)
def test_lengthen_reads_times_from_names(tmp_path, names, times):
    wide = pd.DataFrame([["a", 5, 1, 4], ["b", 3, None, 2]], columns=["id", *names])
    wide.to_csv(tmp_path / "w.csv", index=False)
    for data in (wide, tmp_path / "w.csv"):
        long = ms.lengthen(data, names, time="t", value="y")
        assert long["t"].tolist() == [times[k] for k in (0, 1, 2, 0, 2)]
        assert (long["y"].tolist(), "".join(long["id"])) == ([5, 1, 4, 3, 2], "aaabb")
    with pytest.raises(ms.InputError, match="already has a column 'ID'"):
        ms.lengthen(wide, names, time="ID")


def test_stacked_columns_keep_their_codes(tmp_path):
    wide = pd.DataFrame({"id": [1, 2], "v1": [30.0, 10], "v2": [0.0, 30]})
    labels = {name: {0: "bad", 10: "fair", 30: "good"} for name in ("v1", "v2")}
    long = ms.lengthen(write(wide, tmp_path / "w.sav", labels), ["v1", "v2"])
    assert list(long["value"].cat.categories) == ["bad", "fair", "good"]
    assert ms.shrink(long, unit="id", value="value", method="mle").estimate.tolist() == [15, 20]


def test_lmer_says_how_to_reshape_and_takes_a_column_for_each_visit(tmp_path):
    long, formula = trial().drop(index=[5, 6]), "score ~ arm * week + (1 | id)"
    wide = long.pivot(index=["id", "arm"], columns="week", values="score")
    wide.rename(columns="week{:.0f}".format).to_csv(path := tmp_path / "w.csv")
    assert "--wide 'week0:week3'" in run("lmer", path, formula).err
    with pytest.raises(ms.InputError, match=r"mixshrink\.lengthen"):
        ms.lmer(formula, pd.read_csv(path))
    found = run("lmer", path, formula, "--wide", "week0:week3").table
    assert_allclose(found["estimate"], ms.lmer(formula, long).fixef)
    assert (
        "score, wek, ar"
        in run("lmer", path, "score ~ wek + ar + (1 | id)", "--wide", "week0:week3").err
    )


def test_a_predictor_on_each_records_first_row_alone_is_named():
    table = trial().assign(arm=lambda t: np.where(t["week"] == 0, t["arm"], np.nan))
    with pytest.raises(ms.InputError, match="'arm' is filled in only one row of each id"):
        ms.lmer("score ~ arm * week + (1 | id)", table)
