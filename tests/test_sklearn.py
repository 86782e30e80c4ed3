from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.estimator_checks import check_estimator

import mixshrink as ms
from mixshrink.sklearn import ShrinkageEncoder


@pytest.fixture
def shops():
    rng = np.random.default_rng(0)
    shop = rng.integers(0, 60, 400)
    return pd.DataFrame(
        {"shop": [f"s{i}" for i in shop], "y": rng.normal(rng.normal(size=60)[shop])}
    )


@pytest.mark.parametrize(
    ("target", "role"), [("continuous", "value"), ("binary", "successes"), ("count", "count")]
)
def test_codes_are_the_shrunk_estimates(shops, target, role):
    shops["y"] = {
        "value": shops["y"],
        "successes": shops["y"] > 0,
        "count": np.exp(shops["y"]) // 1,
    }[role]
    fit = ms.shrink(shops, unit="shop", **{role: "y"})
    encoder = ShrinkageEncoder(target_type=target).fit(shops[["shop"]], shops["y"])
    new = pd.DataFrame({"shop": [*fit.estimate.index, "unseen", None]})
    assert_allclose(encoder.transform(new)[:, 0], [*fit.estimate, fit.prior.mean, fit.prior.mean])


def test_a_rows_code_never_holds_its_own_target(shops):
    before = ShrinkageEncoder().fit_transform(shops[["shop"]], shops["y"])
    shops.loc[7, "y"] += 5
    after = ShrinkageEncoder().fit_transform(shops[["shop"]], shops["y"])
    assert before[7] == after[7]
    assert (before != after).mean() > 0.5


def test_it_works_in_a_pipeline_with_missing_and_few_categories(shops):
    features = shops[["shop"]].assign(side=np.where(shops["y"] > 1, None, "low"), row=range(400))
    model = make_pipeline(ShrinkageEncoder().set_output(transform="pandas"), LinearRegression())
    assert model.fit(features, shops["y"]).score(features, shops["y"]) > 0.6
    assert list(model[-1].feature_names_in_) == ["shop", "side", "row"]


@pytest.mark.filterwarnings("ignore:y has . distinct")
def test_scikit_learns_own_checks():
    by_design = "fit_transform cross-fits, so it differs from fit and then transform"
    names = ["check_transformer_general", "check_transformer_data_not_an_array"]
    results = check_estimator(
        ShrinkageEncoder(),
        expected_failed_checks=dict.fromkeys(names, by_design),
        on_skip=None,
        on_fail=None,
    )
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_groups_reach_the_splitter_through_a_pipeline(shops):
    groups = np.arange(len(shops)) % 9
    encoder = ShrinkageEncoder(cv=GroupKFold(3))
    codes = encoder.fit_transform(shops[["shop"]], shops["y"], groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(encoder, LinearRegression())
        model.fit(shops[["shop"]], shops["y"], groups=groups)
    assert_allclose(model[-1].coef_, LinearRegression().fit(codes, shops["y"]).coef_)


@pytest.mark.parametrize("classes", [[3, 10, 20], ["cat", "dog", "eel"]])
def test_each_class_gets_a_code(shops, classes):
    X, y = shops[["shop"]].assign(side=np.arange(400) % 7), np.digitize(shops["y"], [-1, 1])
    y, encoder = np.array(classes)[y], ShrinkageEncoder()
    with pytest.warns(ms.MixshrinkWarning, match="class") if y.dtype == int else nullcontext():
        crossed = encoder.fit_transform(X, y)
    names = TargetEncoder().fit(X, y).get_feature_names_out()
    assert encoder.get_feature_names_out().tolist() == names.tolist()
    for k, label in enumerate(classes):
        alone = ShrinkageEncoder()
        assert_allclose(crossed[:, k::3], alone.fit_transform(X, y == label))
        assert_allclose(encoder.transform(X)[:, k::3], alone.transform(X))
