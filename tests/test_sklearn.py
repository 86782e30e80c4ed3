import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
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
