import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from mixshrink.cli import main

ADDED = ["shrunk_estimate", "shrunk_se", "corrected_se", "shrinkage"]


def facets():
    return pd.DataFrame(
        {
            "Facet": [
                "Rater",
                "Person",
                "Rater",
                "Task",
                "Rater",
                "Task",
                "Rater",
                "Person",
                "Task",
            ],
            "Level": ["007", "p1", "NA", "a", "7", "b", "r4", "p2", "c"],
            "Estimate": [-3.0, 2.0, -1.0, 1.0, 1.0, 0.5, 3.0, -2.0, -1.5],
            "SE": [1.0, 1.0, 1.0, 0.5, 1.0, 0.5, 3.0, 1.0, 0.5],
            "Infit": np.linspace(0.8, 1.2, 9),
        },
        index=[9, 9, 7, 6, 5, 4, 3, 2, 1],
    )


def of(table, facet):
    return table[table["Facet"] == facet]


def test_a_worked_example():
    data = facets()
    table, report = ms.shrink_facets(data)
    assert_frame_equal(data, facets())
    assert_frame_equal(table.drop(columns=ADDED), data)
    # τ² = 20 / 4 − 12 / 4.
    factor, x = np.array([1 / 3, 1 / 3, 1 / 3, 9 / 11]), np.array([-3, -1, 1, 3])
    variance = (1 - factor) * [1, 1, 1, 9]
    expected = [(1 - factor) * x, variance**0.5, (variance + (factor * x) ** 2) ** 0.5, factor]
    assert_allclose(of(table, "Rater")[ADDED].T, expected)
    line = report.loc["Rater"]
    assert_allclose(
        line[["levels", "tau2", "mean_se2", "mean_shrinkage", "effective_df"]].astype(float),
        [4, 2, 3, 5 / 11, 24 / 11],
    )
    assert list(report.index) == ["Rater", "Person", "Task"]


def test_persons_are_left_alone_unless_asked_for():
    data = facets()
    assert of(ms.shrink_facets(data).table, "Person")[ADDED].iloc[0].tolist() == [2, 1, 1, 0]
    asked = ms.shrink_facets(data, shrink_person=True)
    assert of(asked.table, "Person")["shrunk_estimate"].tolist() == [1.5, -1.5]
    assert of(asked.table, "Person")["corrected_se"].isna().all()
    assert "too few levels" in asked.summary()
    named = ms.shrink_facets(data, person="Task").report["prior"]
    assert named.tolist() == ["estimated", "estimated", "none"]
    data.iloc[1, 2] = np.inf
    assert ms.shrink_facets(data).table["shrunk_estimate"].iloc[1] == np.inf


def test_a_fixed_prior_needs_no_correction():
    table, report = ms.shrink_facets(facets(), prior_sd=0.5)
    assert of(table, "Task")["shrinkage"].tolist() == [0.5] * 3
    assert_allclose(table["corrected_se"], table["shrunk_se"])
    report = ms.shrink_facets(facets(), prior_sd={"Task": 0.5}).report
    assert_allclose(report["tau2"], [2, np.nan, 0.25])


def test_a_collapsed_facet_is_set_to_zero_with_a_warning():
    data = of(facets(), "Task").assign(SE=5.0)
    with pytest.warns(ms.MixshrinkWarning, match="'Task' collapsed"):
        table, report = ms.shrink_facets(data)
    assert (table[["shrunk_estimate", "shrunk_se"]] == 0).all(axis=None)
    assert (table["corrected_se"] > 0).all()
    assert report[["tau2", "mean_shrinkage", "effective_df"]].iloc[0].tolist() == [0, 1, 0]


def test_estimates_that_are_not_centred_are_pointed_out():
    data = of(facets(), "Task")
    with pytest.warns(ms.MixshrinkWarning, match="not centred"):
        ms.shrink_facets(data.assign(Estimate=data["Estimate"] + 50))


def test_missing_exact_and_empty_levels():
    rows = {"Facet": ["Rater", "Rater", None, "New"], "Level": list("wxyz")}
    odd = pd.DataFrame(rows | {"Estimate": [np.nan, np.inf, 1, 1], "SE": [1, np.inf, 1, np.nan]})
    with pytest.warns(ms.MixshrinkWarning, match="3 rows of 13"):
        table, report = ms.shrink_facets(pd.concat([facets(), odd]))
    assert_allclose(table[ADDED].head(9), ms.shrink_facets(facets()).table[ADDED])
    assert table[ADDED].iloc[[9, 11, 12]].isna().all(axis=None)
    assert_allclose(table[ADDED].iloc[10], [0, 2**0.5, 2**0.5, 1])
    assert report["levels"].tolist() == [4, 2, 3, 0]
    exact = ms.shrink_facets(of(facets(), "Task").assign(SE=[0, 1, 1])).table
    assert exact[ADDED].iloc[0].tolist() == [1, 0, 0, 0]


@given(st.sampled_from([1e-12, -1.0, 1e12]), st.permutations(range(9)))
def test_scale_and_order_carry_through(scale, order):
    data, expected = facets().iloc[order], ms.shrink_facets(facets()).table[ADDED].iloc[order]
    scaled = data.assign(Estimate=scale * data["Estimate"], SE=abs(scale) * data["SE"])
    assert_allclose(
        ms.shrink_facets(scaled).table[ADDED], expected * [scale, abs(scale), abs(scale), 1]
    )


def test_the_correction_restores_coverage():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=4000)
    data = {
        "facet": np.arange(4000) // 8,
        "level": np.arange(4000),
        "estimate": rng.normal(truth),
        "se": 1,
    }
    with warnings.catch_warnings(action="ignore", category=ms.MixshrinkWarning):
        table = ms.shrink_facets(data).table
    miss = (table["shrunk_estimate"] - truth).abs()
    assert (
        np.mean(miss < 1.96 * table["corrected_se"])
        > np.mean(miss < 1.96 * table["shrunk_se"]) + 0.08
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"SE": -1.0}, {}, "'SE' cannot be negative"),
        ({"Estimate": "high"}, {}, "must hold numbers"),
        ({"Estimate": np.inf}, {}, "must be finite"),
        ({"Level": "same"}, {}, "each level of a facet once"),
        ({"shrinkage": 0}, {}, "already has a column"),
        ({}, {"se": "sd"}, "Unknown column 'sd'"),
        ({}, {"prior_sd": -1}, "from 0 up"),
        ({}, {"prior_sd": {"Rator": 1}}, "Did you mean 'Rater'"),
        ({}, {"prior_sd": {"Person": 1}}, "only on request"),
        ({}, {"person": "Pupil"}, "Unknown facet"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.shrink_facets(facets().assign(**change), **options)


def run(capsys, tmp_path, *flags):
    facets().to_csv(tmp_path / "facets.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        main(["facets", str(tmp_path / "facets.csv"), *flags])
    return stop.value.code or 0, *capsys.readouterr()


def test_the_command_pipes_the_table_and_reports_on_the_side(capsys, tmp_path):
    flags = "--prior-sd", "Task=0.5", "--shrink-person", "--report", str(tmp_path / "report.csv")
    code, out, err = run(capsys, tmp_path, *flags)
    expected = ms.shrink_facets(facets(), prior_sd={"Task": 0.5}, shrink_person=True)
    table = pd.read_csv(io.StringIO(out), keep_default_na=False, na_values=[""])
    assert code == 0 and "effective_df" in err
    assert_frame_equal(table, expected.table.reset_index(drop=True), check_dtype=False)
    assert_allclose(pd.read_csv(tmp_path / "report.csv")["tau2"], expected.report["tau2"])


@pytest.mark.parametrize("flags", [["--prior-sd", "wide"], ["--prior-sd", "1", "--prior-sd", "2"]])
def test_the_command_refuses_a_bad_prior(capsys, tmp_path, flags):
    code, out, err = run(capsys, tmp_path, *flags)
    assert (code, out) == (2, "") and "FACET=SD" in err


def test_the_sentence_reports_each_facet():
    levels = {
        "facet": ["rater"] * 4 + ["task"] * 2 + ["person"],
        "level": list("abcdefg"),
        "estimate": [-3, -1, 1, 3, -1, 1, 2],
        "se": 1,
    }
    # τ² = mean(δ²) − se² = 4, and B = 1 / (1 + τ²).
    assert ms.shrink_facets(levels, prior_sd={"task": 1}).sentence == (
        "Facet estimates were shrunk towards zero by empirical Bayes (Efron and Morris, 1973): "
        "rater, 4 levels, prior variance estimated as 4, mean shrinkage 20%; "
        "task, 2 levels, prior variance fixed at 1, mean shrinkage 50%. "
        "Prior variances were estimated by the method of moments. "
        "Corrected standard errors allow for that (Morris, 1983). "
        "Estimates for person were not shrunk."
    )
    assert "Morris, 1983" not in ms.shrink_facets(levels, prior_sd=1).sentence
