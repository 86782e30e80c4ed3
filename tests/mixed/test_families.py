"""The families beyond binomial and Poisson, against SciPy's distributions and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp

import mixshrink as ms
from mixshrink.mixed.likelihood import partitioned
from tests.mixed.designs import school


def table(n=400):
    rng = np.random.default_rng(3)
    g, x = rng.integers(0, 25, n), rng.normal(size=n)
    eta = 0.4 * x + rng.normal(0, 0.6, 25)[g]
    shares = rng.beta(6 * expit(eta), 6 * expit(-eta))
    counts = rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, n))
    return pd.DataFrame(
        {
            "g": g,
            "x": x,
            "count": counts,
            "sparse": counts * (rng.random(n) > 0.3),
            "amount": np.exp(eta) * rng.gamma(3, 1 / 3, n),
            "share": shares,
            "hits": rng.binomial(10, shares),
            "stars": np.searchsorted([-1.5, 0, 0.7], rng.logistic(eta)) + 1,
        }
    )


def negative_binomial(fit, eta):
    return stats.nbinom(fit.dispersion, 1 / (1 + np.exp(eta) / fit.dispersion))


def inflated(fit, y, eta):
    zero = expit(fit.zero_inflation.iloc[0])
    return np.log(zero * (y == 0) + (1 - zero) * negative_binomial(fit, eta).pmf(y))


def cumulative(fit, y, eta):
    cuts = np.r_[-np.inf, fit.thresholds, np.inf]
    return np.log(expit(cuts[y] - eta) - expit(cuts[y - 1] - eta))


def shapes(fit, eta):
    return fit.dispersion * expit(eta), fit.dispersion * expit(-eta)


MODELS = {
    "count": ({"family": "nbinom2"}, lambda f, y, eta: negative_binomial(f, eta).logpmf(y)),
    "sparse": ({"family": "negative_binomial", "zero_inflation": "1"}, inflated),
    "amount": (
        {"family": "Gamma"},
        lambda f, y, eta: stats.gamma.logpdf(y, 1 / f.dispersion, 0, np.exp(eta) * f.dispersion),
    ),
    "share": ({"family": "beta"}, lambda f, y, eta: stats.beta.logpdf(y, *shapes(f, eta))),
    "hits": (
        {"family": "beta_binomial"},
        lambda f, y, eta: stats.betabinom.logpmf(y, 10, *shapes(f, eta)),
    ),
    "stars": ({"family": "ordinal"}, cumulative),
}


def fitted(name, data=None, right="x + (1 | g)", **more):
    left = "cbind(hits, 10 - hits)" if name == "hits" else name
    data = table() if data is None else data
    return ms.glmer(f"{left} ~ {right}", data, **MODELS[name][0], **more)


@pytest.mark.parametrize("name", MODELS)
def test_quadrature_gives_the_integral_of_the_named_distribution(name):
    data, fit = table(), fitted(name, n_agq=21)
    grid = np.linspace(-7, 7, 561)[:, None]
    eta = fit.fixef.get("(Intercept)", 0) + fit.fixef["x"] * data["x"].to_numpy()
    rows = MODELS[name][1](
        fit, data[name].to_numpy(), eta + grid * fit.varcorr["g"].iloc[0, 0] ** 0.5
    )
    by_group = rows @ np.eye(25)[data["g"]] + stats.norm.logpdf(grid) + np.log(0.025)
    assert fit.loglik == pytest.approx(logsumexp(by_group, axis=0).sum(), abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_simulated_responses_have_the_predicted_mean(name):
    fit = fitted(name)
    draws = fit.simulate(500, seed=1, conditional=True) / (10 if name == "hits" else 1)
    expected = fit.predict(interval="confidence")["estimate"]
    errors = (draws.mean(axis=1) - expected) / draws.sem(axis=1)
    assert abs(errors.mean()) < 0.2
    assert errors.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", MODELS)
def test_the_bootstrap_agrees_with_the_standard_errors(name):
    fit = fitted(name)
    found, extras = fit.bootstrap(30, seed=2).table, fit.family_parameters()
    expected = pd.concat([fit.coefficients().loc[["x"]], extras])
    assert_allclose(found["estimate"].iloc[-len(extras) :], extras["estimate"])
    assert_allclose(np.log(found["sd"].loc[expected.index] / expected["sd"]), 0, atol=0.5)
    assert f"{extras['estimate'].iloc[0]:.2f}"[:3] in fit.summary()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("right", ["x + (x | g)", "I(x > 0) + offset(g / 50) + (1 | I(g %/% 3)/g)"])
def test_long_data_give_the_same_fit_in_parts(name, right, monkeypatch):
    data = pd.concat([table()] * 2, ignore_index=True)
    options = {"weights": 1 + data.index % 3} if "offset" in right else {}
    whole = fitted(name, data, right, **options)
    monkeypatch.setattr(partitioned, "_ROWS_A_PART", 250)
    parts = fitted(name, data, right, **options)
    assert isinstance(parts.inference.model.criterion, partitioned.Partitioned)
    assert parts.loglik == pytest.approx(whole.loglik, abs=1e-6)
    assert_allclose(parts.coefficients(), whole.coefficients(), rtol=2e-3, atol=1e-4)
    assert_allclose(*(f.random_effects()[["estimate", "sd"]] for f in (parts, whole)), atol=1e-3)


def test_ordered_labels_are_predicted_as_chances():
    words = ["poor", "fair", "good", "great"]
    data = table().assign(stars=lambda t: pd.Categorical.from_codes(t["stars"] - 1, words, True))
    fit = fitted("stars", data)
    chances = fit.predict(pd.DataFrame({"x": [1.0], "g": [99]}))
    assert list(chances.columns) == words
    assert list(fit.thresholds.index) == ["poor|fair", "fair|good", "good|great"]
    assert_allclose(chances.iloc[0].cumsum()[:-1], expit(fit.thresholds - fit.fixef["x"]))
    assert set(fit.simulate(seed=0)[0]) == set(words)


def test_counts_with_no_overdispersion_give_the_poisson_fit():
    data = school().assign(even=lambda t: t["hits"] + 3)
    wide, plain = (ms.glmer("even ~ x + (1 | room)", data, f) for f in ("nbinom2", "poisson"))
    assert wide.converged and wide.singular
    assert wide.dispersion == np.inf
    assert_allclose(wide.coefficients(), plain.coefficients(), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("count", -1, "row 7 has -1.*offset"),
        ("amount", 0, "row 7 has 0.*zero_inflation"),
        ("share", 1, "row 7 has 1.*beta_binomial"),
        ("hits", 11, "row 7 has -1"),
    ],
)
def test_a_response_out_of_range_is_named_with_its_fix(name, value, message):
    data = table()
    data.loc[7, name] = value
    with pytest.raises(ms.InputError, match=message):
        fitted(name, data)


def test_an_empty_category_is_named():
    with pytest.warns(ms.MixshrinkWarning, match="no row has: 3"):
        fit = fitted("stars", table().query("stars != 3"))
    assert list(fit.thresholds.index) == ["1|2", "2|4"]


def test_rounded_proportions_recover_their_counts():
    data = school().assign(share=lambda t: (t["hits"] / 6).round(2))
    with pytest.warns(ms.MixshrinkWarning, match="rounded"):
        fit = ms.glmer("share ~ x + (1 | room)", data, "binomial", weights=6)
    exact = ms.glmer("cbind(hits, 6 - hits) ~ x + (1 | room)", data, "binomial")
    assert fit.loglik == pytest.approx(exact.loglik)
