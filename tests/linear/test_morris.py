import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import mixshrink as ms

COLUMNS = {"estimate": "x", "se": "se"}


def studies(k=40, spread=0.8, seed=0):
    rng = np.random.default_rng(seed)
    z, se, group = rng.normal(size=k), rng.lognormal(-0.3, 0.5, k), np.arange(k) % 3
    x = rng.normal(1 + 0.7 * z + 0.4 * group + rng.normal(0, spread, k), se)
    return pd.DataFrame({"x": x, "se": se, "z": z, "group": np.array(list("abc"))[group]})


def morris(data, covariates=None, **options):
    return ms.shrink(data, **COLUMNS, covariates=covariates, method=ms.Morris(**options))


@pytest.mark.r("metafor")
@pytest.mark.parametrize("tau2", ["reml", "ml", "dl", "pm"])
@pytest.mark.parametrize("covariates", [None, "z * group"])
@pytest.mark.parametrize(("k", "spread"), [(12, 0.8), (60, 0.8), (30, 0.0)])
def test_the_uncorrected_form_is_metafors(tau2, covariates, k, spread):
    import r_bridge

    data = studies(k, spread)
    ours = morris(data, covariates, tau2=tau2, correction=False)
    theirs = r_bridge.rma(data, **COLUMNS, covariates=covariates, tau2=tau2)
    assert_allclose(ours.table, theirs.table, atol=1e-6, rtol=0)
    for name in ("prior_variance", "coefficients", "covariance", "loglik"):
        found, expected = getattr(ours.posterior, name), getattr(theirs.posterior, name)
        assert_allclose(found, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("k", [40, 4000])
def test_the_moment_estimates_solve_their_equations(k):
    data = studies(k)
    design, x, d = np.c_[np.ones(k), data["z"]], data["x"].to_numpy(), data["se"].to_numpy() ** 2

    def squares_and_trace(a):
        root = (a + d) ** -0.5
        q, _ = np.linalg.qr(design * root[:, None])
        return np.sum((x * root - q @ (q.T @ (x * root))) ** 2), root**2 @ (1 - (q**2).sum(axis=1))

    squares, trace = squares_and_trace(0)
    laird, mandel = (morris(data, "z", tau2=name).posterior.prior_variance for name in ("dl", "pm"))
    assert laird == pytest.approx((squares - (k - 2)) / trace, rel=1e-7)
    assert squares_and_trace(mandel)[0] == pytest.approx(k - 2, rel=1e-7)


def test_the_correction_follows_its_formula():
    data = studies()
    fit = morris(data, "z", variance="morris")
    found, design, d = fit.posterior, np.c_[np.ones(40), data["z"]], data["se"] ** 2
    factor, residual = (
        36 / 38 * d / (found.prior_variance + d),
        data["x"] - design @ found.coefficients,
    )
    of_centre = np.diag(design @ found.covariance @ design.T)
    assert_allclose(fit.estimate, data["x"] - factor * residual)
    assert_allclose(fit.sd**2, (1 - factor) * d + factor**2 * (of_centre + 2 * residual**2 / 36))


def test_the_coefficients_are_weighted_least_squares():
    from statsmodels.api import WLS

    data = studies()
    fit = morris(data, "z")
    expected = WLS(data["x"], np.c_[np.ones(40), data["z"]], 1 / (fit.tau2 + data["se"] ** 2))
    expected = expected.fit(cov_type="fixed scale", use_t=False)
    assert_allclose(fit.coefficients, np.c_[expected.params, expected.bse, expected.conf_int()])
    assert list(fit.coefficients.index) == ["(Intercept)", "z"]
    assert f"{expected.params.iloc[1]:.4g}" in fit.summary()
    assert list(morris(data, by_precision=True).coefficients.index)[1:] == ["(Precision)"]
    assert len(morris(data, "log(se)", by_precision=True).coefficients) == 2


def test_the_default_sd_is_the_error_under_the_full_bayes_model():
    data = studies(15)
    ours = morris(data, "z")
    bayes = ms.shrink(data, **COLUMNS, covariates="z", method="hierarchical")
    assert_allclose(ours.sd, np.hypot(bayes.sd, bayes.estimate - ours.estimate), rtol=1e-8)


def test_intervals_stay_open_when_the_prior_variance_is_zero():
    x = np.random.default_rng(0).normal(0, 0.95, 400)
    fit = ms.shrink(estimate=0.95 * x / x.std(), se=1, method="morris")
    assert fit.prior.sd == 0
    # The sd of the centre alone would be 0.05.
    assert fit.sd.min() > 0.12


@pytest.mark.parametrize("by_precision", [False, True])
def test_the_scale_and_origin_of_a_covariate_do_not_matter(by_precision):
    data = studies()
    expected = morris(data, "z", by_precision=by_precision).table
    for z in (data["z"] + 1e9, data["z"] * 1e-12):
        assert_allclose(
            morris(data.assign(z=z), "z", by_precision=by_precision).table, expected, atol=1e-5
        )


@pytest.mark.parametrize("tau2", ["reml", "ml", "dl", "pm"])
def test_an_exact_unit_is_the_limit_of_a_precise_one(tau2):
    data = studies()

    def with_se(se, tau2):
        return morris(data.assign(se=np.r_[se, data["se"][1:]]), "z", tau2=tau2).table

    exact, near = with_se(0.0, tau2), with_se(1e-3, "reml" if tau2 == "ml" else tau2)
    assert exact.loc[0, ["estimate", "sd"]].tolist() == [data["x"][0], 0]
    assert_allclose(exact["estimate"], near["estimate"], atol=1e-3)


def test_an_exact_unit_does_not_upset_the_slope():
    x, se = np.random.default_rng(0).normal(0, 2, 30), np.r_[0, np.inf, np.linspace(0.5, 2, 28)]
    t = stats.zscore(-np.log(se[2:]))
    design, seen = np.c_[np.ones(29), np.r_[t.max(), t]], np.isfinite(se)

    def penalised_reml(p):
        root = (np.exp(design @ p) + se[seen] ** 2) ** -0.5
        _, squares, _, singular = np.linalg.lstsq(design * root[:, None], x[seen] * root)
        return (squares[0] + p[1] ** 2) / 2 + np.log(singular).sum() - np.log(root).sum()

    trend = ms.shrink(estimate=x, se=se, method="morris_by_precision").posterior.trend
    found = np.log(trend.prior_variance), trend.regressors.precision.slope
    assert_allclose(found, optimize.minimize(penalised_reml, [0, 0]).x, atol=1e-4)


def precision_dependent(k, seed=0):
    rng = np.random.default_rng(seed)
    se = np.exp(rng.uniform(-1, 1, k))
    centre, spread = 2 - 1.5 * np.log(se), 0.8 * se**0.5
    truth = rng.normal(centre, spread)
    return pd.DataFrame({"x": rng.normal(truth, se), "se": se}), truth, centre, spread


@pytest.mark.parametrize("k", [200, 3000])
def test_by_precision_maximises_its_penalised_likelihood(k):
    data, *_ = precision_dependent(k)
    t = stats.zscore(-np.log(data["se"].to_numpy()))

    def loglik(p):
        total = np.exp(p[2] + p[3] * t) + data["se"] ** 2
        return stats.norm.logpdf(data["x"], p[0] + p[1] * t, np.sqrt(total)).sum()

    best = optimize.minimize(lambda p: p[3] ** 2 / 2 - loglik(p), np.zeros(4)).x
    fit = morris(data, tau2="ml", by_precision=True)
    assert_allclose(fit.posterior.coefficients, best[:2], atol=1e-4)
    assert fit.posterior.prior_variance == pytest.approx(np.exp(best[2]), rel=1e-3)
    assert fit.loglik == pytest.approx(loglik(best), abs=1e-3)


def test_by_precision_nears_the_rule_that_knows_the_prior():
    data, truth, centre, spread = precision_dependent(3000)
    oracle = centre + (data["x"] - centre) / (1 + (data["se"] / spread) ** 2)
    table = morris(data, by_precision=True).table
    least = np.mean((oracle - truth) ** 2)
    assert np.mean((table["estimate"] - truth) ** 2) < 1.02 * least
    assert np.mean((morris(data).estimate - truth) ** 2) > 1.5 * least
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) == pytest.approx(
        0.95, abs=0.015
    )


@pytest.mark.parametrize("se", [1.0, np.linspace(0.99, 1.01, 40)])
def test_by_precision_changes_nothing_when_precisions_are_equal(se):
    data = studies().assign(se=se)
    fit = morris(data, by_precision=True)
    assert_frame_equal(fit.table, morris(data).table)
    assert "equally precise" in fit.notes[0]


def test_by_precision_never_extrapolates():
    data, *_ = precision_dependent(200)
    fit = morris(data, by_precision=True, correction=False)
    centres = fit.posterior.centre
    far = fit.predict(estimate=[0, 0, 9], se=[1e9, np.inf, 0])
    assert_allclose(far["estimate"], [centres.min(), centres.min(), 9])
    assert np.isfinite(far["sd"]).all()


def test_a_covariate_that_holds_the_precision_is_not_used_twice():
    data, *_ = precision_dependent(200)
    expected = morris(data, by_precision=True).table
    assert_allclose(morris(data, "log(se)", by_precision=True).table, expected, atol=1e-6)


def test_a_saved_regression_gives_the_same_answers(tmp_path):
    fit, new = morris(studies(), "z + group", by_precision=True), studies(6, seed=1)
    fit.save(tmp_path / "fit")
    loaded = ms.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary()
    assert_frame_equal(loaded.predict(new), fit.predict(new))
    assert_frame_equal(fit.predict(studies()), fit.table)


def test_the_2005_season(dataset):
    players = dataset("baseball_2005").query("at_bats > 10")
    later = players["later_hits"] / players["later_at_bats"]

    def error(estimate):
        excess = (later - estimate) ** 2 - later * (1 - later) / players["later_at_bats"]
        return excess[players["later_at_bats"] > 10].sum()

    def tse(**options):
        fit = ms.shrink(players, successes="hits", trials="at_bats", **options)
        return error(fit.estimate.to_numpy()) / error(players["hits"] / players["at_bats"])

    assert tse(method="morris", covariates="pitcher * at_bats") <= 0.19
    assert tse(method=ms.Morris(by_precision=True)) == pytest.approx(0.302, abs=0.005)


def test_clear_errors():
    with pytest.raises(ms.InputError, match="Did you mean 'reml'"):
        ms.Morris(tau2="REML")
    with pytest.raises(ms.InputError, match="at least 7 units"):
        morris(studies(6), "z + group")
    with pytest.raises(ms.InputError, match=r"limit is 150.*lmer"):
        morris(studies(400).assign(group=[f"g{i % 200}" for i in range(400)]), "group")
