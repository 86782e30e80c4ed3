"""lmer against closed forms, dense matrices and invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import mixshrink as ms
from mixshrink.mixed.algebra import crossed
from mixshrink.mixed.likelihood import newton
from tests.mixed.designs import school

RANDOM_PARTS = [
    "(1 | room)",
    "(x | room)",
    "(x || room) + (1 | town)",
    "(x | room) + (x | school) + (1 | town)",
    "(x | room) + (x | rater) + (1 | school)",
    "(1 | school) + (x | rater)",
]


def dense_z(fit, data):
    """Z and the covariance of all the effects. A new level gets columns of its own."""
    columns, blocks = [], []
    for group, covariance in fit.varcorr.items():
        effects = data.assign(**{"(Intercept)": 1.0})[covariance.columns].to_numpy()
        for level in np.unique(data[group]):
            columns.append(effects * (data[[group]].to_numpy() == level))
            blocks.append(covariance.to_numpy())
    return np.hstack(columns), linalg.block_diag(*blocks)


def dense_loglik(x, y, v, reml):
    inverse = np.linalg.inv(v)
    information = x.T @ inverse @ x
    residual = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
    deviance = np.linalg.slogdet(2 * np.pi * v)[1] + residual @ inverse @ residual
    return -(deviance + reml * np.linalg.slogdet(information / (2 * np.pi))[1]) / 2


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("random", RANDOM_PARTS)
def test_everything_matches_dense_algebra(random, reml):
    data = school()
    fit = ms.lmer(f"y ~ x + offset(o) + {random}", data, reml, "w")
    x, y = np.column_stack([np.ones(150), data["x"]]), (data["y"] - data["o"]).to_numpy()
    z, g = dense_z(fit, data)
    noise = np.diag(fit.sigma**2 / data["w"])
    inverse = np.linalg.inv(z @ g @ z.T + noise)
    assert fit.converged
    assert fit.loglik == pytest.approx(dense_loglik(x, y, z @ g @ z.T + noise, reml), abs=1e-8)
    assert_allclose(fit.vcov, np.linalg.inv(x.T @ inverse @ x), rtol=1e-8)
    assert_allclose(fit.fixef, fit.vcov @ x.T @ inverse @ y, rtol=1e-8)
    modes, sds = (
        np.hstack([t.to_numpy().ravel() for t in d.values()]) for d in (fit.ranef, fit.ranef_sd)
    )
    assert_allclose(modes, g @ z.T @ inverse @ (y - x @ fit.fixef), atol=1e-9)
    assert_allclose(sds**2, np.diag(g - g @ z.T @ inverse @ z @ g), atol=1e-9)
    assert_allclose(fit.residuals, y - x @ fit.fixef - z @ modes, atol=1e-9)
    for change in (0.99, 1.01):
        assert dense_loglik(x, y, change * z @ g @ z.T + noise, reml) < fit.loglik


@pytest.mark.parametrize("random", RANDOM_PARTS)
def test_predictions_for_known_and_new_groups_match_kriging(random):
    data, new = school(), school(1, 12)
    # Some levels are new, and some rooms have moved to another school.
    new = new.assign(room=new["room"] * 2, rater=new["rater"] + 2, town=new["town"] + 1)
    fit, both = ms.lmer(f"y ~ x + {random}", data), pd.concat([data, new])
    z, g = dense_z(fit, both)
    k, x = z @ g @ z.T, np.column_stack([np.ones(162), both["x"]])
    gain = k[150:, :150] @ np.linalg.inv(k[:150, :150] + fit.sigma**2 * np.eye(150))
    direction = x[150:] - gain @ x[:150]
    variance = np.diag(
        k[150:, 150:] - gain @ k[:150, 150:] + direction @ fit.vcov.to_numpy() @ direction.T
    )
    found = fit.predict(new, interval="confidence")
    assert_allclose(found["estimate"], direction @ fit.fixef + gain @ data["y"], atol=1e-9)
    assert_allclose(found["sd"] ** 2, variance, atol=1e-9)
    wide = fit.predict(new, interval="prediction", weights="w", level=0.9)
    reach = 1.6448536 * np.sqrt(variance + fit.sigma**2 / new["w"])
    assert_allclose(wide["upper"] - wide["estimate"], reach, rtol=1e-6)
    assert_allclose(fit.predict(new[["x"]], random=False), x[150:] @ fit.fixef)


def test_the_sparse_and_the_dense_coupling_agree(monkeypatch):
    def answers():
        fit = ms.lmer(f"y ~ x + {RANDOM_PARTS[4]}", school())
        return fit.predict(interval="confidence")

    dense = answers()
    monkeypatch.setattr(crossed, "_SMALL", 0)
    monkeypatch.setattr(crossed, "_FILLED", 10)
    monkeypatch.setattr(crossed, "_TILE_CELLS", 250)
    assert_allclose(answers(), dense, atol=1e-5)


@pytest.mark.parametrize("between", [0, 1, 1e3, 1e6])
def test_a_balanced_design_gives_the_analysis_of_variance(between):
    rng = np.random.default_rng(3)
    noise = rng.normal(size=(8, 5))
    y = noise - noise.mean(axis=1, keepdims=True) + between * rng.normal(size=(8, 1))
    fit = ms.lmer("y ~ (1 | g)", {"y": y.ravel(), "g": np.repeat(range(8), 5)})
    within = y.var(axis=1, ddof=1).mean()
    variance = y.mean(axis=1).var(ddof=1) - within / 5
    assert (fit.converged, fit.singular) == (True, between == 0)
    assert fit.varcorr["g"].iloc[0, 0] == pytest.approx(max(variance, 0), rel=1e-5, abs=0)
    assert fit.sigma**2 == pytest.approx(within if between else y.var(ddof=1), rel=1e-5)
    assert fit.coefficients()["df"].item() == pytest.approx(7 if between else 39, rel=1e-3)
    assert fit.icc["g"] == pytest.approx(max(variance, 0) / (variance + within), abs=1e-6)


def test_the_higher_of_two_maxima_is_found():
    """Two large groups agree and one row stands apart: the maxima are at 0 and far from it."""
    noise = np.tile([-1.0, 1.0], 30)
    g, ratios = np.r_[np.repeat([0, 1], 30), 2], np.r_[0, np.geomspace(1e-3, 100, 60)]
    z, winners = np.eye(3)[g], set()
    for outlier in (3.0, 3.4, 3.8, 4.2, 4.6):
        y = np.r_[noise, outlier]
        fit = ms.lmer("y ~ (1 | g)", {"y": y, "g": g}, reml=False)
        for ratio in ratios:
            v = fit.sigma**2 * (ratio * z @ z.T + np.eye(61))
            assert dense_loglik(np.ones((61, 1)), y, v, False) < fit.loglik + 1e-8
        winners.add(fit.singular)
    assert winners == {True, False}


def test_a_search_that_is_cut_short_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(newton, "_STEPS", 1)
    with pytest.warns(ms.MixshrinkWarning, match="did not converge"):
        fit = ms.lmer("y ~ x + (x | room)", school())
    assert not fit.converged
    assert "did not converge" in fit.summary()


@pytest.mark.parametrize("random", RANDOM_PARTS[1::3])
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (-3e12, 1e12)])
def test_shift_scale_and_order_do_not_matter(random, shift, scale):
    data, formula = school(), f"y ~ x * f + {random}"
    moved = data.assign(
        x=shift + scale * data["x"], y=shift + scale * data["y"], w=data["w"] * scale
    )
    plain = ms.lmer(formula, data, False, "w")
    fit = ms.lmer(formula, moved.sample(frac=1, random_state=0), False, "w")
    assert fit.converged
    assert fit.singular == plain.singular
    assert fit.loglik + 150 * np.log(scale) == pytest.approx(plain.loglik, abs=1e-4)
    found, expected = (
        fit.predict(moved, interval="confidence"),
        plain.predict(interval="confidence"),
    )
    assert_allclose((found["estimate"] - shift) / scale, expected["estimate"], atol=1e-4)
    assert_allclose(found["sd"] / scale, expected["sd"], atol=1e-4)
    assert_allclose(*(f.coefficients().loc["x", "df"] for f in (fit, plain)), rtol=1e-3)


def test_a_residual_variance_of_zero_is_flagged():
    data = {"y": [1, 2, 4, 7, 7.5], "a": [0, 0, 1, 1, 2], "b": [0, 1, 1, 2, 2]}
    fit = ms.lmer("y ~ (1 | a) + (1 | b)", data)
    assert fit.singular
    assert_allclose(fit.predict(), data["y"], atol=1e-5)


def test_a_model_with_no_fixed_effect():
    data = school()
    fit = ms.lmer("y ~ 0 + (1 | room) + (1 | rater)", data)
    z, g = dense_z(fit, data)
    v = z @ g @ z.T + fit.sigma**2 * np.eye(150)
    assert fit.loglik == pytest.approx(dense_loglik(np.empty((150, 0)), data["y"], v, False))
    assert "No fixed effects" in fit.summary()
    assert_allclose(fit.predict(data, interval="confidence")["estimate"], fit.predict())


def test_nested_factors_have_no_size_limit():
    rng, rows = np.random.default_rng(0), np.arange(48_000)
    y = (
        rng.normal(size=48_000)
        + rng.normal(size=24_000)[rows // 2]
        + rng.normal(size=8000)[rows // 6]
    )
    fit = ms.lmer("y ~ (1 | a/b)", {"y": y, "a": rows // 6, "b": rows // 2 % 3})
    cells = y.reshape(8000, 3, 2)
    squares = cells.var(axis=2, ddof=1).mean(), cells.mean(axis=2).var(axis=1, ddof=1).mean()
    assert fit.varcorr["b:a"].iloc[0, 0] == pytest.approx(squares[1] - squares[0] / 2, rel=1e-5)
