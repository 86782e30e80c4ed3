"""The ash family and the t likelihood, against ebnm, ashr and quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mixshrink as ms
from r_bridge.recording import recorded
from tests.references import ash

PRIOR = ms.priors.MixturePrior([5, 3, 2], ms.priors.Uniforms([0, -1, -30], [0, 1, 30]))


@pytest.mark.parametrize("name", ash.PROBLEMS)
def test_the_posterior_under_rs_prior_is_rs(name):
    (x, s), r, (_, mode, df) = ash.simulated(name), recorded(ash)[name], ash.PROBLEMS[name]
    assert x.sum() == pytest.approx(r["sum"])
    prior = ms.priors.MixturePrior(r["pi"], ms.priors.Uniforms(r["a"], r["b"]))
    fit = ms.ebnm(x, s, g_init=prior, fix_g=True, df=df)
    assert (fit.nobs, fit.loglik) == (r["nobs"], pytest.approx(r["loglik"], abs=1e-6))
    assert_allclose(fit.estimate[: ash.KEPT], r["mean"], atol=1e-6)
    assert_allclose(fit.vcov[: ash.KEPT], r["variance"], atol=1e-6)
    if mode == 0:
        assert_allclose(fit.lfsr[: ash.KEPT], r["lfsr"], atol=1e-6)


@pytest.mark.parametrize("name", ash.PROBLEMS)
def test_the_fitted_prior_is_rs(name):
    (x, s), r, (_, mode, df) = ash.simulated(name), recorded(ash)[name], ash.PROBLEMS[name]
    # The default grid is ashr's. ebnm lays out another, which is given here.
    scale = "estimate" if df else (r["b"] - r["a"]) / 2
    fit = ms.ebnm(x, s, "ash", mode, scale, df=df)
    if mode == "estimate":
        # Each side's grid moves with its own search, so the priors are near, not equal.
        assert fit.prior.mean == pytest.approx(r["a"][0], abs=0.02)
        assert_allclose(fit.estimate[: ash.KEPT], r["mean"], atol=0.05)
        return
    assert_allclose(fit.prior.components[0].high, r["b"], rtol=1e-12)
    assert fit.loglik == pytest.approx(r["loglik"], abs=1e-3)
    assert_allclose(fit.prior.weights, r["pi"], atol=1e-3)
    assert_allclose(fit.estimate[: ash.KEPT], r["mean"], atol=1e-3)


@pytest.mark.parametrize("df", [0.5, 1, 2, 40, 1e6])
@pytest.mark.parametrize("x", [0.3, -4.0, 45.0])
def test_the_t_posterior_matches_quadrature(df, x):
    fit = ms.ebnm([x], 0.7, g_init=PRIOR, fix_g=True, df=df)
    top = stats.t.logpdf((np.clip(x, -30, 30) - x) / 0.7, df)

    def likelihood(theta):
        return np.exp(stats.t.logpdf((theta - x) / 0.7, df) - top)

    def total(f, end=30.0):
        cuts = np.unique(np.minimum([*np.arange(-30, 30), 29.9, 30], end))
        area = sum(
            (0.15 * (a >= -1 and b <= 1) + 0.2 / 60)
            * integrate.fixed_quad(lambda t: f(t) * likelihood(t), a, b, n=30)[0]
            for a, b in pairwise(cuts)
        )
        return area + 0.5 * f(0.0) * likelihood(0.0) * (end >= 0)

    mass = total(np.ones_like)
    mean = total(lambda t: t) / mass
    assert fit.loglik == pytest.approx(np.log(mass / 0.7) + top, abs=1e-7)
    assert fit.estimate[0] == pytest.approx(mean, abs=1e-7)
    assert fit.vcov[0] == pytest.approx(total(lambda t: (t - mean) ** 2) / mass, rel=1e-6)
    for q, end in fit.quantile([0.025, 0.6]).iloc[0].items():
        assert total(np.ones_like, end - 1e-9) / mass - 1e-6 < q
        assert total(np.ones_like, end) / mass + 1e-6 > q


def test_the_narrowest_interval_holds_its_level_and_is_no_wider():
    fit = ms.ebnm([0.3, -2.5, 6.0], 0.7, g_init=PRIOR, fix_g=True, df=4)
    lower, upper = fit.interval(0.8, kind="narrowest").to_numpy().T
    assert (fit.posterior.cdf(upper) - fit.posterior.cdf(lower - 1e-9) > 0.8 - 1e-6).all()
    assert (upper - lower <= np.ptp(fit.interval(0.8).to_numpy(), axis=1) + 1e-9).all()


def test_exact_empty_and_known_units_stand_among_those_with_df():
    x, s = [2.0, 2.0, 2.0, 2.0], [0, np.inf, 1, 1]
    fit = ms.ebnm(x, s, g_init=PRIOR, fix_g=True, df=[3, 3, np.inf, 3])
    normal = ms.ebnm(x, s, g_init=PRIOR, fix_g=True)
    assert_allclose(fit.table[:3], normal.table[:3])
    assert_allclose(fit.table[3:], ms.ebnm([2.0], 1, g_init=PRIOR, fix_g=True, df=3).table)


def test_shrink_groups_predict_and_saving_keep_the_t_likelihood(tmp_path):
    x, s = ash.simulated("sparse, 4 df")
    fit = ms.ebnm(x, s, "ash", df=4)
    shrunk = ms.shrink(estimate=x, se=s, df=4, method=ms.EBNM("ash", mode=0))
    assert_allclose(shrunk.estimate, fit.estimate)
    assert np.isfinite(shrunk.table[["sd", "lower", "upper"]]).all(axis=None)
    grouped = ms.ebnm(np.tile(x, 2), np.tile(s, 2), "ash", groups=np.repeat([0, 1], 500), df=4)
    assert_allclose(grouped.estimate[500:], fit.estimate)
    fit.save(tmp_path / "ash.fit")
    assert_allclose(ms.load(tmp_path / "ash.fit").predict(x=x[:5], s=s[:5]), fit.table[:5])
    moved = ms.ebnm(1e9 + 1e3 * x, 1e3 * s, "ash", mode=1e9, df=4)
    assert_allclose((moved.estimate - 1e9) / 1e3, fit.estimate, atol=1e-5)


@pytest.mark.parametrize(
    ("family", "df", "message"),
    [("normal", 4, "needs prior_family"), ("ash", 0, "above 0"), ("ash", [3, 4], "has 2 values")],
)
def test_bad_df_is_refused(family, df, message):
    with pytest.raises(ms.InputError, match=message):
        ms.ebnm([1.0, 2.0, 3.0], 1, family, df=df)
