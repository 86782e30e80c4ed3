"""Term tests, means and comparisons on real data, beside lmerTest, pbkrtest, emmeans and car."""

import numpy as np
import pytest

import mixshrink as ms
from r_bridge.session import call, call_raw
from tests.mixed.examples import example
from tests.mixed.reporting.cases import GENERALISED, LINEAR, assert_close, fits

pytestmark = [
    pytest.mark.r("lme4", "lmerTest", "pbkrtest", "emmeans", "car", "mlmRev", "nlme", "MASS"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

ANOVA = """function(fit, type, ddf)
    unname(as.matrix(anova(fit, type = type, ddf = ddf)[c("NumDF", "DenDF", "F value", "Pr(>F)")]))
"""
MEANS = """function(fit, factor, by, at, ddf, slope, scale, pairs, adjust, options) {
    arguments <- c(list(fit, factor, by = by, at = as.list(at), lmer.df = ddf), options)
    grid <- if (is.null(slope)) do.call(emmeans::emmeans, arguments)
        else do.call(emmeans::emtrends, c(arguments, var = slope, delta.var = 1e-6))
    if (scale == "response" && !is.null(pairs)) grid <- emmeans::regrid(grid)
    if (!is.null(pairs)) grid <- emmeans::contrast(grid, pairs)
    found <- summary(grid, infer = TRUE, adjust = adjust,
        type = if (scale == "link") "link" else "response")
    first <- which(names(found) == "SE") - 1
    unname(as.matrix(as.data.frame(found)[c(first + 0:4, ncol(found) - 1:0)]))
}"""
R_NAMES = {"satterthwaite": "Satterthwaite", "kenward_roger": "Kenward-Roger"}


def emmeans(fit, factor, by=None, at=None, method="satterthwaite", **more):
    usual = {"slope": None, "scale": "link", "pairs": None, "adjust": "none", "options": None}
    ddf = R_NAMES[method].lower()
    return call(MEANS, fit=fit, factor=factor, by=by, at=at, ddf=ddf, **usual | more)


def assert_same_table(ours, theirs):
    """A limit that is near 0 is judged by its sd. R's ptukey is only good to about 1e-8."""
    floor = 1e-3 * np.nanmin(theirs[:, 1])
    assert_close(ours[["estimate", "lower", "upper"]], theirs[:, [0, 3, 4]], floor)
    assert_close(ours[["sd", "df"]], theirs[:, 1:3])
    if "p" in ours:
        assert_close(ours["statistic"], theirs[:, 5], 1e-5)
        assert_close(ours["p"], theirs[:, 6], 1e-7)


def test_the_designs_are_of_the_kinds_named():
    for name in LINEAR:
        fit = fits(name)[1]
        assert fit.singular or "singular" not in name
        assert bool(fit.inference.model.design.dropped) == ("empty" in name)


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize(
    ("kind", "method"),
    [(3, "satterthwaite"), (2, "satterthwaite"), (1, "satterthwaite"), (3, "kenward_roger")],
)
def test_terms_agree_with_lmertest(name, kind, method):
    _, ours, theirs = fits(name)
    expected = call(ANOVA, fit=theirs, type=kind, ddf=R_NAMES[method])
    assert_close(ours.anova(type=kind, method=method), expected)


@pytest.mark.parametrize("name", ["unbalanced", "dropout", "singular"])
def test_any_hypothesis_agrees_with_pbkrtest_and_lmertest(name):
    _, ours, theirs = fits(name)
    rows = np.random.default_rng(0).normal(size=(3, len(ours.fixef)))
    value = rows @ ours.fixef.to_numpy() + np.sqrt(np.diag(rows @ ours.vcov.to_numpy() @ rows.T))
    source = """function(fit, L, value) {
        kr <- pbkrtest::KRmodcomp(fit, L, betaH = MASS::ginv(L) %*% value)$stats
        list(kr = c(kr$ndf, kr$ddf, kr$Fstat, kr$p.value),
             sd = sqrt(diag(as.matrix(pbkrtest::vcovAdj(fit)))),
             plain = as.numeric(lmerTest::contestMD(fit, L, rhs = value)[3:6]))
    }"""
    expected = call(source, fit=theirs, L=rows, value=value)
    assert_close(ours.test(rows, value, method="kenward_roger"), expected["kr"])
    assert_close(ours.test(rows, value), expected["plain"])
    assert_close(ours.coefficients(method="kenward_roger")["sd"], expected["sd"])


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("method", R_NAMES)
def test_means_and_pairs_agree_with_emmeans(name, method):
    case, ours, theirs = fits(name)
    which = {"factor": case.factor, "by": case.by, "at": case.at, "method": method}
    assert_same_table(ours.marginal_means(**which), emmeans(theirs, **which))
    expected = emmeans(theirs, **which, pairs="pairwise", adjust="tukey")
    if name == "empty first cell":
        # Beside a missing comparison, emmeans rounds df to a whole number for this p alone.
        source = "function(t, df) ptukey(sqrt(2) * abs(t), 3, df, lower.tail = FALSE)"
        assert_close(call(source, t=expected[-1, 5], df=expected[-1, 2].round()), expected[-1:, 6])
        expected[-1, 6] = call(source, t=expected[-1, 5], df=expected[-1, 2])[0]
    assert_same_table(ours.pairwise(**which), expected)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "none"])
def test_other_adjustments_against_a_control(adjust):
    _, ours, theirs = fits("dropout")
    expected = emmeans(theirs, "Diet", pairs="trt.vs.ctrl", adjust=adjust)
    assert_same_table(ours.pairwise("Diet", adjust=adjust, control="1"), expected)


@pytest.mark.parametrize(("name", "control"), [("dropout", "1"), ("one term", "A")])
def test_against_a_control_the_default_is_the_multivariate_t(name, control):
    """emmeans integrates it by simulation, for whole degrees of freedom."""
    case, ours, theirs = fits(name)
    call("function() set.seed(1)")
    expected = emmeans(theirs, case.factor, pairs="trt.vs.ctrl", adjust="mvt")
    found = ours.pairwise(case.factor, control=control)
    np.testing.assert_allclose(found["p"], expected[:, 6], atol=2e-3)
    np.testing.assert_allclose(found["upper"], expected[:, 4], atol=0.02 * found["sd"].max())
    assert "Dunnett" in found.attrs["notes"][-1]


@pytest.mark.parametrize("adjust", ["holm", "bonferroni"])
def test_a_comparison_that_is_missing_still_counts_in_its_family(adjust):
    _, ours, theirs = fits("empty cell")
    expected = emmeans(theirs, "temp", "recipe", pairs="pairwise", adjust=adjust)
    assert_same_table(ours.pairwise("temp", "recipe", adjust), expected)


@pytest.mark.parametrize("name", ["dropout", "curves"])
def test_slopes_agree_with_emtrends(name):
    _, ours, theirs = fits(name)
    assert_same_table(ours.slopes("Time", "Diet"), emmeans(theirs, "Diet", slope="Time"))
    expected = emmeans(theirs, "Diet", slope="Time", pairs="pairwise", adjust="tukey")
    assert_same_table(ours.pairwise("Diet", slope="Time"), expected)


@pytest.mark.parametrize("name", GENERALISED)
def test_wald_tests_agree_with_car(name):
    case, ours, theirs = fits(name)
    source = """function(fit, formula, type) {
        if (type == 3) {
            old <- options(contrasts = c("contr.sum", "contr.poly"))
            on.exit(options(old))
            fit <- eval(getCall(fit))
        }
        found <- car::Anova(fit, type = type)
        unname(as.matrix(found[rownames(found) != "(Intercept)", c(2, 1, 3)]))
    }"""
    for kind in (2, 3):
        expected = call(source, fit=theirs, formula=case.formula, type=kind)
        assert_close(ours.anova(type=kind)[["df", "statistic", "p"]], expected)


@pytest.mark.parametrize("name", GENERALISED)
def test_generalised_means_on_each_scale(name):
    case, ours, theirs = fits(name)
    which = {"factor": case.factor, "by": case.by}
    for scale in ("link", "response"):
        expected = emmeans(theirs, **which, scale=scale)
        assert_same_table(ours.marginal_means(**which, scale=scale), expected)
    for scale in ("link", "ratio"):
        expected = emmeans(theirs, **which, scale=scale, pairs="pairwise", adjust="tukey")
        assert_same_table(ours.pairwise(**which, scale=scale), expected)
    expected = emmeans(theirs, **which, scale="response", pairs="pairwise", adjust="tukey")
    assert_same_table(ours.pairwise(**which, scale="response"), expected)


def test_a_logged_response_and_a_nested_factor():
    data = example("nlme::Oats").assign(
        dose=lambda t: t["nitro"].astype(str), fed=lambda t: np.where(t["nitro"] > 0, "yes", "no")
    )
    formula = "log(yield) ~ fed + dose + Variety + (1 | Block/Variety)"
    ours = ms.lmer(formula, data)
    source = "function(f, data) do.call(lmerTest::lmer, list(as.formula(f), data))"
    theirs = call_raw(source, f=formula, data=data)
    for factor in ("fed", "Variety"):
        expected = emmeans(theirs, factor, scale="response")
        assert_same_table(ours.marginal_means(factor, scale="response"), expected)
    expected = emmeans(theirs, "Variety", scale="ratio", pairs="pairwise", adjust="tukey")
    assert_same_table(ours.pairwise("Variety", scale="ratio"), expected)


@pytest.mark.r("glmmTMB")
@pytest.mark.parametrize(
    ("data", "formula", "family", "zero", "factor"),
    [
        ("glmmTMB::Salamanders", "count ~ spp + mined + (1 | site)", "nbinom2", "mined", "spp"),
        (
            "nlme::Machines",
            "I(score / 100) ~ Machine + (1 | Worker)",
            "beta_family",
            None,
            "Machine",
        ),
        ("nlme::Machines", "score ~ Machine + (1 | Worker)", "ziGamma", None, "Machine"),
        ("cbpp", GENERALISED["binomial"].formula, "betabinomial", None, "period"),
    ],
)
def test_other_families_agree_with_emmeans_on_glmmtmb(data, formula, family, zero, factor):
    source = """function(formula, data, family, zero, link) {
        family <- getExportedValue("glmmTMB", family)(link = link)
        do.call(glmmTMB::glmmTMB, list(as.formula(formula), data, family, as.formula(zero)))
    }"""
    ours = ms.glmer(formula, example(data), family, zero_inflation=zero)
    given = {"formula": formula, "data": example(data), "family": family, "link": ours.link}
    theirs = call_raw(source, **given, zero=f"~ {zero or 0}")
    z_tests = {"options": {"df": np.inf}}
    assert_same_table(ours.marginal_means(factor), emmeans(theirs, factor, **z_tests))
    expected = emmeans(theirs, factor, pairs="pairwise", adjust="tukey", **z_tests)
    assert_same_table(ours.pairwise(factor), expected)


@pytest.mark.r("ordinal")
def test_an_ordinal_model_agrees_with_emmeans_on_clmm():
    data, formula = example("ordinal::wine"), "rating ~ temp * contact + (1 | judge)"
    source = "function(f, data) do.call(ordinal::clmm, list(as.formula(f), data))"
    ours, theirs = ms.glmer(formula, data, "ordinal"), call_raw(source, f=formula, data=data)
    assert_same_table(ours.marginal_means("temp", "contact"), emmeans(theirs, "temp", "contact"))
    expected = emmeans(theirs, "temp", "contact", options={"mode": "mean.class"})
    found = ours.marginal_means("temp", "contact", scale="response")
    assert_close(found[["estimate", "sd"]], expected[:, :2])
