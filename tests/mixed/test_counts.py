"""glmer against direct integration and plain optimisation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logsumexp

import mixshrink as ms
from mixshrink.mixed.likelihood.newton import Point
from tests.mixed.designs import school
from tests.mixed.test_linear import dense_z

RESPONSES = {"binomial": "cbind(hits, 6 - hits)", "poisson": "events"}


def log_probability(family, data, eta):
    if family == "binomial":
        return stats.binom.logpmf(data["hits"].to_numpy(), 6, expit(eta))
    return stats.poisson.logpmf(data["events"].to_numpy(), np.exp(eta))


@pytest.mark.parametrize("family", RESPONSES)
def test_quadrature_maximises_the_integrated_likelihood(family):
    data, u = school(), np.linspace(-7, 7, 281)[:, None]
    fit = ms.glmer(f"{RESPONSES[family]} ~ x + offset(o) + (1 | room)", data, family, 25)

    def loglik(a, b, sd):
        rows = log_probability(family, data, (a + b * data["x"] + data["o"]).to_numpy() + sd * u)
        by_room = rows @ np.eye(24)[data["room"]] + stats.norm.logpdf(u)
        return np.sum(logsumexp(by_room, axis=0) + np.log(0.05))

    best = np.r_[fit.fixef, np.sqrt(fit.varcorr["room"].iloc[0, 0])]
    assert fit.loglik == pytest.approx(loglik(*best), abs=1e-6)
    for step in 1e-4 * np.eye(3):
        assert abs(loglik(*best + step) - loglik(*best - step)) / 2e-4 < 1e-3


@pytest.mark.parametrize("family", RESPONSES)
def test_laplace_matches_a_dense_computation(family):
    data = school()
    fit = ms.glmer(f"{RESPONSES[family]} ~ x + (x | room) + (1 | rater)", data, family)
    z, g = dense_z(fit, data)
    values, vectors = np.linalg.eigh(g)
    z, fixed = (
        z @ vectors * np.sqrt(np.abs(values)),
        fit.predict(random=False, scale="link").to_numpy(),
    )
    size, y = (
        (6, data["hits"].to_numpy()) if family == "binomial" else (1, data["events"].to_numpy())
    )
    mean = expit if family == "binomial" else np.exp
    mode = optimize.minimize(
        lambda u: u @ u / 2 - log_probability(family, data, fixed + z @ u).sum(),
        np.zeros(len(g)),
        jac=lambda u: u - (y - size * mean(fixed + z @ u)) @ z,
    )
    eta = fixed + z @ mode.x
    weight = 6 * expit(eta) * expit(-eta) if family == "binomial" else np.exp(eta)
    logdet = np.linalg.slogdet(z.T * weight @ z + np.eye(len(g)))[1]
    assert fit.loglik == pytest.approx(-mode.fun - logdet / 2, abs=1e-4)
    assert_allclose(fit.predict(scale="link"), eta, atol=1e-4)


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize(
    ("random", "n_agq"),
    [("(0 + x | room)", 3), ("(x | room) + (1 | town)", 1), ("(x || room) + (x | rater)", 1)],
)
def test_gradients_are_exact(family, random, n_agq):
    fit = ms.glmer(f"{RESPONSES[family]} ~ x + {random}", school(), family, n_agq, weights="w")
    criterion, rng = fit.inference.model.criterion, np.random.default_rng(0)
    roots = [rng.normal(size=(term.width, term.width)) for term in criterion.terms]
    point = Point(criterion, roots, criterion.start)
    assert_allclose(point.gradient(), point.derivative(lambda p: p.deviance), atol=1e-4)


def test_every_form_of_binomial_response_gives_the_same_fit():
    data = school(n=60).assign(tries=6)
    single = data.loc[data.index.repeat(6)].reset_index(drop=True)
    won = single.index % 6 < single["hits"]
    single = single.assign(
        number=won * 1,
        truth=won,
        text=np.where(won, "yes", "no"),
        category=pd.Categorical(np.where(won, "alive", "dead"), ["unused", "dead", "alive"]),
    )
    expected = ms.glmer("cbind(hits, tries - hits) ~ x + (1 | room)", data, "binomial")
    share = ms.glmer("hits / tries ~ x + (1 | room)", data, "binomial", weights="tries")
    assert share.loglik == pytest.approx(expected.loglik)
    for name in ("number", "truth", "text", "category"):
        fit = ms.glmer(f"{name} ~ x + (1 | room)", single, "binomial")
        assert_allclose(fit.fixef, expected.fixef, atol=1e-5)
    assert "'alive' counts as a success" in fit.summary()


def test_no_variance_gives_the_pooled_rate():
    data = {"y": [10, 20, 30, 10, 20, 30], "t": [1, 2, 3] * 2, "g": list("aabbcc")}
    fit = ms.glmer("y ~ offset(log(t)) + (1 | g)", data, "poisson")
    assert (fit.singular, fit.converged) == (True, True)
    assert fit.fixef.item() == pytest.approx(np.log(10))
    assert fit.vcov.iloc[0, 0] == pytest.approx(1 / 120, rel=1e-3)
    found = fit.predict({"t": [5], "g": ["new"]}, interval="confidence")
    assert_allclose(found.iloc[0], [50, 50 / 120**0.5, 41.80866, 59.79622], rtol=1e-5)


@pytest.mark.parametrize("size", [1e4, 1e8])
def test_huge_counts_behave_as_measurements_of_their_logs(size):
    rng = np.random.default_rng(0)
    y = rng.poisson(size * np.exp(rng.normal(size=20)))
    fit = ms.glmer("y ~ (1 | g)", {"y": y, "g": range(20)}, "poisson")
    assert fit.converged
    assert fit.varcorr["g"].iloc[0, 0] == pytest.approx(np.log(y).var(), rel=2e-3)
    assert fit.vcov.iloc[0, 0] == pytest.approx(np.log(y).var() / 20, rel=2e-3)


@pytest.mark.parametrize("family", RESPONSES)
def test_separation_is_named_and_not_called_converged(family):
    data = school()
    data.loc[data["f"] == "c", ["hits", "events"]] = 0
    with pytest.warns(ms.MixshrinkWarning, match=r"no finite estimate: fc\."):
        assert not ms.glmer(f"{RESPONSES[family]} ~ x + f + (1 | room)", data, family).converged


@pytest.mark.parametrize(
    ("left", "family", "options", "message"),
    [
        ("hits", "binomial", {}, "between 0 and 1.*cbind"),
        ("hits / 6", "binomial", {}, "must be 0 or 1"),
        ("hits / 6", "binomial", {"weights": 5}, "whole successes"),
        ("f", "binomial", {}, "needs two levels, but f has 3"),
        ("cbind(hits, 3 - hits)", "binomial", {}, "'3 - hits' must hold whole numbers from 0 up"),
        ("w", "poisson", {}, "whole numbers"),
        ("I(0 * hits)", "poisson", {}, "same outcome"),
        ("hits", "poison", {}, "Did you mean 'poisson'"),
        ("hits", "gaussian", {}, "use lmer"),
        ("hits", "poisson", {"n_agq": 0}, "n_agq must be"),
        ("hits", "poisson", {"n_agq": 5}, "single random effect"),
    ],
)
def test_bad_counts_are_refused(left, family, options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.glmer(f"{left} ~ (x | room)", school(), family, **options)
