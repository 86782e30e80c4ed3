"""Profile limits, residuals, R² and groups' coefficients on real data, beside lme4."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge.session import call
from tests.mixed.examples import example
from tests.mixed.reporting.cases import assert_close, fits

pytestmark = [
    pytest.mark.r("lme4", "lmerTest", "mlmRev", "nlme", "MASS"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

# lme4 interpolates between the points of a profile, so they must be close.
PROFILE = """function(fit, which) {
    fit <- eval(getCall(fit))  # A profile changes the fit that it is given.
    found <- confint(profile(fit, which, signames = FALSE, delta = 0.3, alphamax = 0.03))
    list(names = rownames(found), limits = unname(found))
}"""


def in_our_words(name):
    """lme4's cor_b.a|g is our cor(a, b | g)."""
    if "|" not in name:
        return name
    kind, rest = name.split("_", 1)
    effects, group = rest.split("|")
    return f"{kind}({', '.join(effects.split('.')[::-1])} | {group})"


@pytest.mark.parametrize(
    ("name", "which"),
    [
        ("slopes", [2, 6]),
        ("split plot", [2, 3]),
        ("unbalanced", [1, 2, 4]),
        ("dropout", [6]),
        ("crossed", [2, 5]),
        ("singular", [1, 3]),
        ("empty cell", [1, 4]),
        ("curves", [1, 7]),
        ("binomial", [1]),
    ],
)
def test_profile_limits(name, which):
    _, ours, theirs = fits(name)
    found = call(PROFILE, fit=theirs, which=np.array(which))
    expected = pd.DataFrame(found["limits"], list(map(in_our_words, found["names"])))
    limits = ours.profile(parameters=list(expected.index))[["lower", "upper"]]
    for (lower, upper), row in zip(expected.to_numpy(), limits.to_numpy(), strict=True):
        assert_close(row, [lower, upper], 1e-4 * (upper - lower))


@pytest.mark.parametrize("name", ["slopes", "crossed", "binomial", "binary", "poisson"])
def test_residuals_and_coefficients(name):
    _, ours, theirs = fits(name)
    source = """function(fit) list(pearson = residuals(fit, "pearson"),
        deviance = residuals(fit, "deviance"), coef = lapply(coef(fit), as.matrix),
        names = names(coef(fit)[[1]]))"""
    expected = call(source, fit=theirs)
    assert_close(ours.pearson_residuals, expected["pearson"], 1e-4)
    assert_close(ours.deviance_residuals, expected["deviance"], 1e-4)
    for group, table in ours.coef.items():
        assert list(table) == list(expected["names"])
        assert_close(table, expected["coef"][group], 1e-4)


def test_the_coefficients_of_an_effect_that_is_only_random():
    data, formula = example("sleepstudy"), "Reaction ~ 1 + (Days || Subject)"
    expected = call("function(f, data) coef(lme4::lmer(f, data))$Subject", f=formula, data=data)
    found = ms.lmer(formula, data).coef["Subject"]
    assert list(found) == list(expected)
    assert_close(found, expected, 1e-2)


@pytest.mark.parametrize(("name", "residual"), [("slopes", None), ("binary", np.pi**2 / 3)])
def test_r2_from_lme4s_parts(name, residual):
    _, ours, theirs = fits(name)
    source = """function(fit) c(var(drop(model.matrix(fit) %*% lme4::fixef(fit))), sigma(fit)^2,
        sigma(fit)^2 / nobs(fit) *
            sum((lme4::getME(fit, "Lambdat") %*% lme4::getME(fit, "Zt"))^2))"""
    fixed, sigma2, random = call(source, fit=theirs)
    total = fixed + random + (residual or sigma2)
    assert_allclose(
        ours.r2[["marginal", "conditional"]], [fixed / total, (fixed + random) / total], 1e-3
    )


@pytest.mark.parametrize("name", ["slopes", "split plot", "one term"])
def test_the_variance_tests_statistics_are_those_of_ranova(name):
    _, ours, theirs = fits(name)
    source = "function(fit) unname(as.matrix(lmerTest::ranova(fit)[-1, 4:6]))"
    found = ours.test_variances(draws=19)[["chisq", "df", "p_chisq"]]
    assert_close(found, call(source, fit=theirs))
