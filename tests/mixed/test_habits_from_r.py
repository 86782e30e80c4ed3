"""What someone who comes from R expects, and the slips that must not pass in silence."""

import pickle
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from mixshrink.cli import main
from mixshrink.formula import Design
from tests.mixed.designs import school

FORMULA = "y ~ x + f + (x | room)"


@pytest.fixture(scope="module")
def fit():
    return ms.lmer(FORMULA, school())


def with_gaps(**rows):
    data = school()
    return data.assign(**{k: data[k].mask(data.index.isin(v)) for k, v in rows.items()})


def test_na_in_a_file_is_missing_where_its_numbers_show_it(tmp_path, capsys):
    data, path = with_gaps(f=[3, 9], o=[5]), tmp_path / "d.csv"
    data.to_csv(path, index=False, na_rep="NA")
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 2 rows"):
        found, expected = ms.lmer(FORMULA, path), ms.lmer(FORMULA, data)
    assert_allclose(found.fixef, expected.fixef, rtol=1e-5)
    assert np.flatnonzero(found.predict(path).isna()).tolist() == [3, 9]
    with pytest.raises(SystemExit):
        main(["lmer", str(path), FORMULA])
    out, err = capsys.readouterr()
    assert "fNA" not in out and "Dropped 2 rows" in err


@pytest.mark.parametrize(
    "formula", ["y ~ f + (1 | room)", "y ~ (1 | f)", 'I(f == "a") ~ (1 | room)']
)
def test_na_that_stays_a_label_is_pointed_out(formula, tmp_path):
    with_gaps(f=[3, 9]).to_csv(tmp_path / "d.csv", index=False, na_rep="NA")
    with pytest.warns(ms.MixshrinkWarning, match="NA in 'f'.*--missing NA"):
        assert len(ms.lmer(formula, tmp_path / "d.csv").data) == 150


def test_a_response_with_na_is_not_advised_to_count_it_as_a_failure():
    data = school().assign(yn=["yes", "no", "NA"] * 50)
    with pytest.raises(ms.InputError, match="--missing NA"):
        ms.glmer("yn ~ (1 | room)", data, "binomial")


def test_levels_sort_without_regard_to_case():
    ordered = ["eau", "École", "high", "low", "Mid", "no", "No", "Yes"]
    design = Design.fit("0 + f", pd.DataFrame({"f": ordered[::-1]}))
    assert design.names == tuple(f"f{level}" for level in ordered)
    data = school().assign(yn=lambda d: np.where(d["hits"] > 3, "Yes", "no"))
    fits = [ms.glmer(f"{y} ~ x + (1 | room)", data, "binomial") for y in ("yn", "I(hits > 3)")]
    assert_allclose(fits[0].fixef, fits[1].fixef)


def test_a_label_that_nearly_matches_is_pointed_out_once():
    data = school().assign(school=lambda d: d["school"].map("{:03}".format))
    fit = ms.lmer("y ~ (1 | school/room)", data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.predict({"school": [7, 7, 99], "room": 21})
        fit.predict({"school": ["007", "099", None], "room": 99})
    assert len(caught) == 1 and "7 is not '007'" in str(caught[0].message)


def test_level_alone_asks_for_an_interval(fit):
    assert fit.predict(level=0.9).equals(fit.predict(interval="prediction", level=0.9))
    counts = ms.glmer("events ~ (1 | room)", school(), "poisson")
    assert counts.predict(level=0.9).equals(counts.predict(interval="confidence", level=0.9))
    with pytest.raises(ms.InputError, match="weights only"):
        fit.predict(weights=2)


def test_anova_needs_the_same_weights(fit):
    small = ms.lmer("y ~ x + (1 | room)", school(), weights="w")
    with pytest.raises(ms.InputError, match="different weights"):
        small.anova(fit)
    assert len(small.anova(ms.lmer(FORMULA, school()[::-1], weights="w"))) == 2


@pytest.mark.filterwarnings("ignore:Dropped")
def test_transforms_learn_before_rows_are_dropped(tmp_path):
    data = with_gaps(y=range(30), x=[40])
    fit = ms.lmer("scale(y) ~ scale(x) + poly(o, 2) + (scale(x) | room)", data)
    q, r = np.linalg.qr(np.vander(data["o"], 3, increasing=True))
    q *= np.sign(r.diagonal())
    scaled = (data[["x", "y"]] - data[["x", "y"]].mean()) / data[["x", "y"]].std()
    by_hand = ms.lmer("y ~ x + a + b + (x | room)", data.assign(**scaled, a=q[:, 1], b=q[:, 2]))
    assert_allclose(fit.fixef, by_hand.fixef, rtol=1e-5)
    assert_allclose(fit.varcorr["room"], by_hand.varcorr["room"], rtol=1e-4)
    fit.save(tmp_path / "fit")
    assert_allclose(ms.load(tmp_path / "fit").predict(fit.data), by_hand.predict(), atol=1e-5)


def test_statsmodels_results_predict_from_a_table_or_a_matrix(fit):
    results, expected = fit.to_statsmodels(), fit.predict(random=False)
    assert_allclose(results.predict(school()), expected)
    assert_allclose(results.predict(results.model.exog), expected)
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(school()), expected)


def test_numbers_stored_as_text_are_named():
    data = school().astype({"x": str})
    with (
        pytest.warns(ms.MixshrinkWarning, match="'x' holds numbers as text"),
        pytest.raises(ms.InputError, match="'x' is a factor of 150 levels"),
    ):
        ms.lmer("y ~ x + (1 | room)", data)


@pytest.mark.parametrize("scale", [1, 30, 300, 1e4, 1e-5])
def test_tick_labels_stay_apart(scale):
    figure = ms.lmer(FORMULA, school().assign(x=lambda d: d["x"] * scale)).plot()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[1].get_xticklabels()]
    assert all(left.x1 + 3 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize(
    ("short", "spelt_out"),
    [
        ("y ~ 1 | room", "y ~ 1 + (1 | room)"),
        ("y ~ . - room + (1 | room)", "y ~ x + f + (1 | room)"),
        ("y ~ (0 + dummy(f, 'b') | room)", "y ~ (0 + as.numeric(f == 'b') | room)"),
    ],
)
def test_shorthands_mean_what_they_mean_in_r(short, spelt_out):
    data = school()[["y", "x", "f", "room"]]
    assert ms.lmer(short, data).loglik == pytest.approx(ms.lmer(spelt_out, data).loglik)


def test_a_number_in_relevel_warns_where_r_would_count():
    with pytest.warns(ms.MixshrinkWarning, match="R would count, and take 1"):
        fit = ms.lmer("y ~ relevel(factor(town), ref = 2) + (1 | rater)", school())
    assert [name[-1] for name in fit.fixef.index[1:]] == ["0", "1", "3"]


def test_each_arm_can_have_its_own_variance():
    data = school().assign(arm=lambda rows: np.where(rows["room"] % 2, "drug", "placebo"))
    fit = ms.lmer("y ~ arm + (0 + arm | room)", data)
    apart = ms.lmer("y ~ arm + (0 + dummy(arm) | room) + (0 + dummy(arm, 'drug') | room)", data)
    assert fit.loglik == pytest.approx(apart.loglik)
    assert "Not identified: cov(armdrug, armplacebo | room)" in " ".join(fit.notes)
