from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
import r_bridge
from mixshrink.normal_means.family import FAMILIES
from r_bridge import session
from r_bridge.__main__ import main
from r_bridge.studies import baseball

CODE = "stop('ran')"
# lme4 and ebnm warn of their own convergence, and the verdicts are what is under test.
pytestmark = pytest.mark.filterwarnings("ignore::r_bridge.RWarning")


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    codes = np.arange(30).repeat(rng.integers(1, 12, 30))
    x = rng.normal(size=len(codes))
    mean = rng.normal(size=30)[codes] + x * rng.normal(0.5, 0.5, 30)[codes]
    return pd.DataFrame(
        {
            "g": np.array([CODE, "é", "NA", *map(str, range(27))])[codes],
            "x": x,
            "z": rng.normal(size=30)[codes],
            "y": rng.normal(mean, np.exp(rng.normal(0, 0.5, 30))[codes]),
            "events": rng.poisson(np.exp(mean / 2)),
        }
    )


@pytest.fixture(scope="module")
def effects():
    rng = np.random.default_rng(0)
    se = rng.uniform(0.5, 2, 80)
    return rng.normal(2 * rng.standard_t(4, 80) * (rng.random(80) < 0.6), se), se


def failures(report):
    return [check.quantity for check in report.checks if check.verdict == "disagree"]


@pytest.mark.r("lme4")
@pytest.mark.parametrize("formula", ["y ~ x + (x | g)", "y ~ x + (x || g)", "y ~ 0 + (1 | g)"])
def test_lmer_agrees(rows, formula):
    report = r_bridge.validate(ms.lmer(formula, rows))
    assert report.verdict == "agree", report
    assert report.versions["lme4"] == session.version("lme4")


@pytest.mark.r("lme4")
def test_names_that_look_like_r_code_stay_names(rows):
    odd = rows.rename(columns={"g": CODE, "x": "x); q(", "events": "system('ls')"})
    formula = f"`system('ls')` ~ `x); q(` + (1 | `{CODE}`)"
    assert r_bridge.validate(ms.glmer(formula, odd, family="poisson")).verdict == "agree"
    assert CODE in r_bridge.glmer(formula, odd, family="poisson").ranef[CODE].index


@pytest.mark.r("lme4")
@pytest.mark.parametrize("part", ["fixef", "vcov", "sigma", "loglik", "ranef", "varcorr"])
def test_a_perturbed_mixed_fit_fails(rows, part):
    fit = ms.lmer("y ~ x + (1 | g)", rows)
    value = getattr(fit, part)
    # A log-likelihood times 0.999 is higher, and must not pass for a better optimum.
    factor = 0.95 if part == "vcov" else 0.999
    moved = {"g": value["g"] * factor} if isinstance(value, dict) else value * factor
    report = r_bridge.validate(replace(fit, _estimates=replace(fit._estimates, **{part: moved})))
    assert report.verdict == "disagree"


@pytest.mark.r("lme4")
def test_a_consistent_fit_short_of_the_optimum_fails(rows):
    other = ms.lmer("y ~ x + (1 | g)", rows, reml=False)
    report = r_bridge.validate(replace(other, _problem=replace(other._problem, reml=True)))
    assert "variances and covariances" in failures(report)


@pytest.mark.r("lme4")
@pytest.mark.parametrize(
    "columns",
    [
        {"value": "y"},
        {"value": "y", "covariates": "z"},
        {"count": "events"},
        {"successes": "events", "trials": 30},
    ],
)
def test_method_mixed_agrees(rows, columns):
    report = r_bridge.validate(ms.shrink(rows, unit="g", method="mixed", **columns))
    assert report.verdict == "agree", report


@pytest.mark.r("lme4")
def test_lme4_models_convert_both_ways(rows):
    model = session.call_raw(
        "function() lme4::glmer(cbind(incidence, size - incidence) ~ period + (1 | herd),"
        " lme4::cbpp, binomial)"
    )
    fit = r_bridge.from_r(model)
    assert fit.loglik == pytest.approx(-92.026566, abs=1e-5)
    assert_allclose(fit.fixef, session.call("function(m) lme4::fixef(m)", m=model), atol=1e-6)
    assert r_bridge.validate(fit).verdict == "not run"
    ours = ms.lmer("y ~ x + (x | g)", rows)
    assert_allclose(r_bridge.from_r(r_bridge.to_r(ours)).fixef, ours.fixef, atol=1e-4)
    probit = session.call_raw("function(m) update(m, family = binomial('probit'))", m=model)
    with pytest.raises(ms.InputError, match="own link"):
        r_bridge.from_r(probit)


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "horseshoe"])
def test_every_ebnm_family_passes(effects, family):
    report = r_bridge.validate(ms.ebnm(*effects, family))
    assert report.ok, report


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("family", ["normal", "point_normal", "point_laplace"])
def test_a_prior_that_collapses_to_a_point_passes(effects, family):
    x, se = effects
    assert r_bridge.validate(ms.ebnm(x / 100, se, family)).verdict == "agree"


@pytest.mark.r("ebnm")
def test_a_finer_grid_is_a_better_optimum_and_a_worse_prior_a_disagreement(effects):
    assert r_bridge.validate(ms.ebnm(*effects, "unimodal")).verdict == "better"
    fit = ms.ebnm(*effects)
    worse = replace(fit.posterior, prior=replace(fit.prior, scale=fit.prior.scale * 1.2))
    assert "maximised log-likelihood" in failures(r_bridge.validate(replace(fit, posterior=worse)))


@pytest.mark.r("ebnm")
def test_a_better_optimum_does_not_excuse_wrong_estimates(effects):
    fit = ms.ebnm(*effects, "unimodal")
    fit.posterior.mean[3] += 1e-4
    assert failures(r_bridge.validate(fit)) == ["mean at our prior (worst of 80)"]


@pytest.mark.r("ebnm")
def test_groups_covariates_and_npml(effects, rows):
    x, se = effects
    for fit in (
        ms.ebnm(x, se, groups=np.arange(80) % 2),
        ms.shrink(rows, unit="g", value="y", covariates="z", method="ebnm"),
        ms.shrink(estimate=x, se=np.r_[np.inf, se[1:]], method="npml"),
    ):
        assert r_bridge.validate(fit).ok


@pytest.mark.r("metafor")
@pytest.mark.parametrize("tau2", ["reml", "ml", "dl", "pm"])
@pytest.mark.parametrize("correction", [True, False])
def test_morris_agrees_unless_perturbed(rows, tau2, correction):
    method = ms.Morris(tau2, correction=correction)
    fit = ms.shrink(rows, unit="g", count="events", covariates="z", method=method)
    assert r_bridge.validate(fit).verdict == "agree"
    inner = replace(fit.posterior.inner, factor=fit.posterior.inner.factor * 1.001)
    moved = replace(fit, posterior=replace(fit.posterior, inner=inner))
    assert failures(r_bridge.validate(moved))[-1].startswith("estimates")


@pytest.mark.r("limma")
@pytest.mark.parametrize("rounded", [False, True])
def test_the_inverse_gamma_prior_matches_live_squeeze_var(rows, rounded):
    data = rows.assign(y=(rows["y"] / 2).round()) if rounded else rows
    fit = ms.shrink(data, unit="g", value="y", method=ms.Double("inverse_gamma"))
    table = r_bridge.validate(fit).table.head(3)
    assert (table["verdict"] == "agree").all()
    assert_allclose(table["ours"], table["r"], rtol=1e-6)


def test_what_r_cannot_check_is_not_run(effects):
    class Impostor:
        name = "morris"

        def fit(self, units):
            return ms.LinearPosterior(units, centre=0.0, factor=0.5)

    x, se = effects
    for method in ("james_stein", "double", Impostor(), ms.Morris(by_precision=True)):
        report = r_bridge.validate(ms.shrink(estimate=x, se=se, method=method))
        assert (report.verdict, report.ok) == ("not run", False)
        assert report.table["r"].isna().all()
    with pytest.raises(ms.InputError, match="not a ndarray"):
        r_bridge.validate(x)


@pytest.mark.r("metafor")
def test_the_command_exits_by_the_verdict(effects, tmp_path):
    x, se = effects
    fit = ms.shrink(estimate=x, se=se, method="morris")
    fits = {
        0: fit,
        1: replace(fit, posterior=replace(fit.posterior, centre=1.0)),
        2: ms.shrink(estimate=x, se=se, method="mle"),
    }
    for status, saved in fits.items():
        saved.save(tmp_path / "fit")
        assert main(["validate", str(tmp_path / "fit")]) == status
    assert main(["validate", "basebal"]) == 2


@pytest.mark.r("lme4", "metafor")
def test_both_seasons_validate(dataset):
    dataset("baseball_2005")
    table = baseball.run().table
    ran = table["verdict"].isin(["agree", "better"])
    of_ebnm = table["problem"].str.contains("ebnm")
    assert ran[~of_ebnm].all()
    assert table.loc[table["problem"].str.endswith("lme4"), "problem"].nunique() == 4
    assert "disagree" not in set(table["verdict"])
    assert ran[of_ebnm].any() == (session.why_unavailable("ebnm") is None)
