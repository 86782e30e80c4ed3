from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import mixshrink as ms
from mixshrink.core.estimator import NormalTheory
from mixshrink.core.linear import NormalPrior
from mixshrink.core.residuals import shrink_residuals
from tests.linear.test_morris import COLUMNS, morris, precision_dependent, studies


@dataclass
class KnownResiduals(NormalTheory):
    """Residuals under N(0, sd²). At the REML sd that is the best linear unbiased predictor."""

    name = "known"
    takes_covariates = True
    sd: float
    by_precision: bool = False

    def _fit_normal(self, units):
        return shrink_residuals(
            units, NormalPrior(0, self.sd).posterior, self.by_precision, "known"
        )


def pair(data, covariates, by_precision):
    blup = morris(data, covariates, correction=False, by_precision=by_precision)
    method = KnownResiduals(np.sqrt(blup.posterior.prior_variance), by_precision)
    return ms.shrink(data, **COLUMNS, covariates=covariates, method=method), blup


@pytest.mark.parametrize(("covariates", "by_precision"), [("z", False), (None, True), ("z", True)])
def test_normal_residuals_give_the_blup(covariates, by_precision):
    data, new = studies(), studies(5, seed=3).assign(se=[0, np.inf, 1e-6, 1, 1e6])
    data.loc[:1, "se"] = 0, np.inf
    ours, blup = pair(data, covariates, by_precision)
    assert_allclose(ours.table, blup.table, atol=1e-10)
    assert_allclose(ours.interval(0.8, "narrowest"), blup.interval(0.8), atol=1e-10)
    assert_allclose(ours.predict(new), blup.predict(new), atol=1e-10)


def test_the_likelihood_and_the_prior_are_on_the_original_scale():
    data, *_ = precision_dependent(100)
    fit, _ = pair(data, None, True)
    found = fit.posterior
    spread = found.scale * found.inner.prior.sd
    density = stats.norm.logpdf(data["x"], found.location, np.hypot(spread, data["se"]))
    assert fit.loglik == pytest.approx(density.sum())
    values = np.array([[0.0, 2.0], [3.0, np.inf]])
    expected = stats.norm.cdf(values[..., None], found.location, spread).mean(axis=-1)
    assert_allclose(fit.prior.cdf(values), expected)


def test_draws_share_the_error_of_the_coefficients():
    data = studies(8, spread=0.3)
    fit, blup = pair(data, "z", False)
    loadings = blup.table[["shrinkage"]].to_numpy() * np.c_[np.ones(8), data["z"]]
    own = np.diag((1 - blup.table["shrinkage"]) * data["se"] ** 2)
    expected = own + loadings @ blup.posterior.covariance @ loadings.T
    assert_allclose(fit.sample(100_000).cov(), expected, atol=0.02 * expected.max())


def test_a_point_prior_leaves_the_interval_of_the_regression():
    data = studies()
    fit = ms.shrink(data, **COLUMNS, covariates="z", method=KnownResiduals(0.0))
    design, trend = np.c_[np.ones(40), data["z"]], fit.posterior.trend
    sd = np.sqrt(np.diag(design @ trend.covariance @ design.T))
    assert_allclose(fit.quantile(0.9), stats.norm.ppf(0.9, design @ trend.coefficients, sd))


def test_with_nothing_to_regress_on_the_units_are_left_as_they_are():
    data = studies().assign(se=1.0)
    plain, asked = (ms.shrink(data, **COLUMNS, method=KnownResiduals(1, b)) for b in (False, True))
    assert_allclose(asked.table, plain.table)
    assert "equally precise" in asked.notes[0]


def test_it_can_be_saved(tmp_path):
    fit, _ = pair(studies(), "z", True)
    fit.save(tmp_path / "fit")
    loaded = ms.load(tmp_path / "fit")
    assert_frame_equal(loaded.table, fit.table)
    new = pd.DataFrame({"x": [1.0], "se": [2.0], "z": [0.3]})
    assert_frame_equal(loaded.predict(new), fit.predict(new))
