"""Many responses at once must give what single fits give."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from mixshrink.mixed import capacity, refits
from tests.mixed.designs import school


def assert_equal_to_single_fits(table, responses, fit_one):
    for name, y in responses.items():
        single, row = fit_one(y), table.loc[name]
        assert row["loglik"] == pytest.approx(single.loglik, abs=1e-6)
        assert row["singular"] == single.singular
        for term, expected in single.coefficients().iterrows():
            assert_allclose(
                row[[term, f"se({term})"]].tolist(), expected[["estimate", "sd"]], atol=1e-5
            )
            assert_allclose(
                row[[f"df({term})", f"p({term})"]].tolist(), expected[["df", "p"]], 2e-3, 1e-6
            )
        for group, matrix in single.varcorr.items():
            sds = [row[f"sd({effect} | {group})"] for effect in matrix.index]
            assert_allclose(np.square(sds), np.diag(matrix), atol=2e-5)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + (1 | room)", {}),
        ("x * f + offset(o) + (x | town)", {"weights": "w", "reml": False}),
        ("x + (x || room)", {}),
        ("0 + (x + o | rater)", {}),
        ("f + (1 | room) + (x | rater)", {"weights": "w"}),
    ],
)
def test_a_batch_equals_single_fits(right, options, monkeypatch):
    data = school()
    model = ms.lmer(f"y ~ {right}", data, **options)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 4)), columns=list("abcd"))
    responses = pd.concat([model.simulate(4, seed=1), noise], axis=1)
    monkeypatch.delattr(refits, "_alone")
    assert_equal_to_single_fits(
        model.refit(responses),
        responses,
        lambda y: ms.lmer(model.formula, data.assign(y=y), **options),
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("events ~ x + (1 | room)", {"family": "negative_binomial"}),
        ("hits ~ x + (1 | rater)", {"family": "ordinal"}),
        ("y ~ x", {"correlation": "exchangeable(room)"}),
    ],
)
def test_other_models_are_refitted_one_by_one(formula, options):
    fitter, data = ms.glmer if "family" in options else ms.lmer, school()
    model = fitter(formula, data, **options)
    responses, name = model.simulate(2, seed=1), formula.split()[0]
    assert_equal_to_single_fits(
        model.refit(responses),
        responses,
        lambda y: fitter(formula, data.assign(**{name: y}), **options),
    )


@pytest.fixture(scope="module")
def model():
    return ms.lmer("y ~ x + (1 | room)", school())


def test_a_response_with_gaps_loses_only_those_rows_and_a_constant_one_is_missing(model):
    gappy = school()["y"].mask(school()["room"] == 3)
    responses = pd.DataFrame({"gappy": gappy, "flat": 2.0, "whole": school()["y"]})
    with pytest.warns(ms.MixshrinkWarning) as caught:
        table = model.refit(responses)
    assert "such as 'flat'" in str(caught[0].message)
    assert table["converged"].tolist() == [True, False, True]
    assert table.loc["flat"].iloc[:-2].isna().all()
    assert_equal_to_single_fits(
        table,
        responses.drop(columns="flat"),
        lambda y: ms.lmer(model.formula, school().assign(y=y).dropna()),
    )


def test_rows_are_matched_by_label_on_any_executor_and_the_table_suits_ebnm(model):
    responses = model.simulate(30, seed=0)
    table = model.refit(responses.to_numpy())
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(model.refit(responses[::-1], executor=pool), table, check_names=False)
    shrunk = ms.ebnm(table["x"], table["se(x)"], "normal", mode="estimate")
    assert shrunk.estimate.std() < table["x"].std()
    assert shrunk.estimate.index.equals(table.index)


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        (np.ones((4, 150)), "150 rows.*Transpose"),
        (np.ones((160, 2)), "150 rows"),
        (np.full((150, 2), np.inf), "must be finite"),
        ({"a": ["high"] * 150}, "'a' must hold numbers"),
    ],
)
def test_bad_responses_are_refused(model, responses, message):
    with pytest.raises(ms.InputError, match=message):
        model.refit(responses)


def test_successes_must_not_exceed_the_trials():
    model = ms.glmer("cbind(hits, 6 - hits) ~ (1 | room)", school(), "binomial")
    with pytest.raises(ms.InputError, match="no more than the trials"):
        model.refit(school()[["events"]])


def test_a_model_past_the_free_memory_says_what_would_fit(monkeypatch):
    monkeypatch.setattr(capacity, "_MODEST", 0)
    monkeypatch.setattr(capacity, "free_bytes", lambda: 1_200)
    with pytest.raises(ms.InputError, match="At most 50 of its 150 rows would fit"):
        ms.lmer("y ~ (1 | room)", school())
