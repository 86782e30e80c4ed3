import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixshrink as ms
from tests.mixed.designs import school

FORMULA = "y ~ x + (1 | room)"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "no random effect"),
        ("x + (1 | room)", "needs a response"),
        ("y ~ x + 1 | room", "in parentheses"),
        ("y ~ x * (1 | room)", "out of place"),
        ("y ~ (0 | room)", "no effect"),
        ("y ~ (1 | rom)", "Did you mean 'room'"),
        ("y ~ (1 | 2)", "Cannot group by"),
        ("f ~ (1 | room)", "'f' must hold numbers"),
        ("cbind(hits, events) ~ (1 | room)", "for glmer"),
        ("y ~ offset(log(hits)) + (1 | room)", "must be finite"),
        ("y ~ (factor(room) | rater)", "the limit is 20"),
        ("y ~ (1 | one)", "only one level"),
        ("y ~ (1 | x)", "each level of x has one row"),
        ("y ~ (x | pair)", "150 random effects"),
        ("y ~ f + (1 | f)", "already give each level of f its own value"),
        ("y ~ I(2 * y) + (1 | room)", "fits y exactly"),
        ("one ~ (1 | room)", "fits one exactly"),
        ("sqrt(room) ~ x + (1 | room)", "exactly"),
        ("sqrt(room) + rater ~ (1 | room) + (1 | rater)", "exactly"),
        ("y ~ factor(x) + (1 | room)", "150 fixed effects and only 150 rows"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(formula, message):
    with pytest.raises(ms.InputError, match=message):
        ms.lmer(formula, school().assign(one=0.1, pair=np.arange(150) // 2))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("formula", "same_as", "note"),
    [
        ("y ~ (1 | room) + (1 | room)", "y ~ (1 | room)", "already holds all of it"),
        ("y ~ (1 | room/school)", "y ~ (1 | room)", "split the rows into the same groups"),
        ("y ~ (late | room)", "y ~ (0 + late | room) + (0 + I(1 - late) | room)", "does not vary"),
    ],
)
def test_variances_that_are_not_identified_are_fitted_and_named(formula, same_as, note):
    data = school().assign(late=lambda rows: (rows["room"] > 9) * 1.0)
    fit, plain = ms.lmer(formula, data), ms.lmer(same_as, data)
    assert note in " ".join(fit.notes)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert_allclose(fit.coefficients(), plain.coefficients(), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "o"}, "0 or more"),
        ({"weights": [1, 2]}, "each of the 150 rows"),
        ({"weights": 0}, "weight of 0"),
        ({"reml": "no"}, "True or False"),
        ({"engine": "statsmodel"}, "Did you mean 'statsmodels'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.lmer(FORMULA, school(), **options)


def test_incomplete_rows_are_dropped_with_one_warning():
    data = school().astype({"room": "Int64"})
    for row, name in enumerate(["y", "x", "room", "w", "f"]):
        data.loc[row, name] = None
    before = data.copy()
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 4 rows of 150") as caught:
        fit = ms.lmer(FORMULA, data, weights="w")
    assert len(caught) == 1
    assert_frame_equal(data, before)
    assert fit.loglik == pytest.approx(ms.lmer(FORMULA, school()[4:], weights="w").loglik)
    assert list(fit.predict().index) == list(range(4, 150))
    assert fit.predict(data).isna().tolist()[:4] == [False, True, False, False]


def test_rows_of_no_weight_are_dropped_and_weights_follow_their_index():
    data = school()
    weights = data["w"].mask(data.index < 5, 0)
    with pytest.warns(ms.MixshrinkWarning, match="5 rows with a weight of 0"):
        fit = ms.lmer(FORMULA, data, weights=weights[::-1])
    assert fit.loglik == pytest.approx(ms.lmer(FORMULA, data[5:], weights="w").loglik)


@pytest.mark.parametrize(
    ("formula", "same", "named"),
    [
        ("y ~ x + I(2 * x) + (1 | room)", FORMULA, r"I\(2 \* x\)"),
        ("y ~ (x + I(-x) | room)", "y ~ (x | room)", r"I\(-x\)"),
        ("y ~ (f || room)", "y ~ (0 + f | room)", r"\(1 \| room\)"),
    ],
)
def test_what_is_collinear_is_dropped_and_named(formula, same, named):
    with pytest.warns(ms.MixshrinkWarning, match=named):
        fit = ms.lmer(formula, school())
    assert fit.loglik == pytest.approx(ms.lmer(same, school()).loglik)
    assert_allclose(fit.predict(school()), fit.predict())


def test_labels_and_names_stay_as_typed():
    data, labels = school(), ["007", "7", "NA", "None", "é:|", " "]
    odd = pd.DataFrame({"Y value": data["y"], "a | b": np.array(labels)[data["rater"]]})
    fit = ms.lmer("`y value` ~ (1 | `a | b`)", odd)
    expected = ms.lmer("y ~ (1 | rater)", data).ranef["rater"]
    assert_allclose(fit.ranef["a | b"].loc[labels], expected)


def test_other_tables_and_unused_categories_give_the_same_fit():
    polars = pytest.importorskip("polars")
    data = school()
    expected = ms.lmer("y ~ f + (1 | room)", data)
    padded = data.assign(room=pd.Categorical(data["room"], range(-3, 30)))
    padded["f"] = pd.Categorical(data["f"], list("_abc"))
    for table in (polars.from_pandas(data), padded, data.convert_dtypes(), data.astype(object)):
        fit = ms.lmer("y ~ f + (1 | room)", table)
        assert_allclose(fit.fixef, expected.fixef)
        assert_allclose(fit.predict(data), expected.predict(table))


def test_an_exact_fit_past_the_limit_is_refused():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=150_000), "a": rng.integers(0, 7000, 150_000)}
    with pytest.raises(ms.InputError, match='Use solver="auto"'):
        ms.lmer("y ~ (1 | a) + (1 | b)", data | {"b": rng.permutation(data["a"])}, solver="exact")
