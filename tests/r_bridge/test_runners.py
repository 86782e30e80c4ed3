"""Each runner holds the numbers that a direct call in R gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import mixshrink as ms
import r_bridge
from r_bridge import metafor, session

CODE = "stop('ran'); q()"
LABELS = [CODE, "`", "NA", "007", "Zoë", "日本", *(f"u{i}" for i in range(24))]


@pytest.fixture
def sites():
    rng = np.random.default_rng(0)
    se, z = rng.uniform(0.5, 1.5, 30), rng.normal(size=30)
    x = rng.normal(z + rng.normal(0, 1.5, 30), se)
    return pd.DataFrame({"x": x, "se": se, "z": z, "site": LABELS})


def assert_saves(fit, folder):
    fit.save(folder / "fit")
    assert_frame_equal(ms.load(folder / "fit").table, fit.table)


@pytest.mark.r("metafor")
@pytest.mark.parametrize("tau2", ["reml", "ml", "dl", "pm"])
def test_rma(sites, tau2, tmp_path):
    fit = r_bridge.rma(sites, unit="site", estimate="x", se="se", covariates="z", tau2=tau2)
    model = session.call_raw(
        "function(d, m) metafor::rma(x, sei = se, mods = ~z, data = d, method = m, slab = site)",
        d=sites,
        m=tau2.upper(),
    )
    direct = session.call("function(m) as.data.frame(metafor::blup(m))", m=model)
    assert fit.table.index.tolist() == LABELS
    assert_allclose(fit.table[["estimate", "sd", "lower", "upper"]], direct, atol=1e-4)
    converted = r_bridge.from_r(model)
    assert converted.table.index.tolist() == LABELS
    assert_array_equal(converted.estimate, direct["pred"])
    assert_saves(fit, tmp_path)


@pytest.mark.r("metafor")
@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("tau2", ["reml", "pm"])
def test_rma_converges_at_any_scale(sites, scale, tau2):
    fits = [
        r_bridge.rma(estimate=sites["x"] * c, se=sites["se"] * c, tau2=tau2) for c in (1, scale)
    ]
    assert fits[1].prior.sd / scale == pytest.approx(fits[0].prior.sd, rel=1e-8)


@pytest.mark.r("metafor")
def test_names_that_look_like_r_code_stay_names(sites):
    odd = sites.rename(columns={"x": CODE, "se": "~ .", "site": "`", "z": "stop('z')"})
    fit = r_bridge.rma(odd, unit="`", estimate=CODE, se="~ .", covariates="`stop('z')`")
    plain = r_bridge.rma(sites, unit="site", estimate="x", se="se", covariates="z")
    assert_frame_equal(fit.table, plain.table.rename_axis("`"))


@pytest.mark.r("metafor")
def test_rma_refuses_what_metafor_cannot_take():
    with pytest.raises(ms.InputError, match="at most 4,000"):
        r_bridge.rma(estimate=np.arange(metafor.MAX_UNITS + 1), se=1)
    with pytest.raises(ms.InputError, match="no data"):
        r_bridge.rma(estimate=[1, 2, 3], se=[1, 1, np.inf])
    with pytest.raises(ms.InputError, match="Did you mean 'reml'"):
        r_bridge.rma(estimate=[1, 2, 3], se=1, tau2="REML")


@pytest.mark.r("limma")
def test_squeeze_var(tmp_path):
    rng = np.random.default_rng(0)
    codes = np.arange(30).repeat([1, *rng.integers(2, 9, 29)])
    y = rng.normal(0, np.exp(rng.normal(0, 0.7, 30))[codes])
    data = pd.DataFrame({CODE: np.array(LABELS)[codes], "y": y})
    data.loc[len(data)] = ["u0", np.nan]
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 1 row"):
        fit = r_bridge.squeeze_var(data, unit=CODE, value="y")
    groups = data.groupby(CODE, sort=False)["y"]
    direct = session.call(
        """function(v, df) {
            legacy <- list(legacy = TRUE)["legacy" %in% names(formals(limma::squeezeVar))]
            do.call(limma::squeezeVar, c(list(v, df), legacy))
        }""",
        v=groups.var(),
        df=groups.count() - 1,
    )
    assert fit.table.index.tolist() == LABELS
    assert_allclose(fit.table["raw"], groups.var())
    assert_allclose(fit.estimate, direct["var.post"], rtol=1e-10)
    assert fit.prior.df == pytest.approx(direct["df.prior"][0])
    draws = fit.prior.scale * fit.prior.df / rng.chisquare(fit.prior.df, 20_000)
    assert fit.prior.cdf(np.quantile(draws, 0.3)) == pytest.approx(0.3, abs=0.015)
    assert_saves(fit, tmp_path)
    with pytest.raises(ms.InputError, match="df="):
        r_bridge.squeeze_var(estimate=[1, 2], se=1)


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("family", ["point_laplace", "unimodal"])
def test_ebnm(sites, family, tmp_path):
    x = sites.set_index("site")["x"]
    fit = r_bridge.ebnm(x, sites["se"].to_numpy(), family)
    model = session.call_raw(
        """function(d, family) ebnm::ebnm(
            setNames(d$x, d$site), d$se, family, output = ebnm::ebnm_output_all()
        )""",
        d=sites,
        family=family,
    )
    direct = session.call("function(m) m$posterior", m=model)
    for ours in (fit, r_bridge.from_r(model)):
        assert ours.table.index.tolist() == LABELS
        assert_array_equal(np.c_[ours.estimate, ours.sd, ours.lfsr], direct[["mean", "sd", "lfsr"]])
    again = ms.ebnm(x, sites["se"].to_numpy(), g_init=fit, fix_g=True)
    assert_allclose(again.table, fit.table, atol=1e-8)
    assert_saves(fit, tmp_path)


@pytest.mark.r("ebnm")
def test_ebnm_by_group(sites):
    x, se, groups = sites["x"].to_numpy(), sites["se"].to_numpy(), np.array([CODE, "é"] * 15)
    fit = r_bridge.ebnm(x, se, {CODE: "normal", "é": "point_normal"}, groups=groups)
    assert_array_equal(fit.estimate[::2], r_bridge.ebnm(x[::2], se[::2], "normal").estimate)


@pytest.mark.r("ebnm")
def test_r_can_use_our_ebnm_fit(sites):
    fit = ms.ebnm(sites.set_index("site")["x"], sites["se"].to_numpy(), "point_laplace")
    found = session.call(
        """function(fit) list(
            mean = coef(fit), loglik = logLik(fit), labels = rownames(fit$posterior),
            again = coef(ebnm::ebnm_point_laplace(
                fit$data$x, fit$data$s, g_init = fit, fix_g = TRUE))
        )""",
        fit=r_bridge.to_r(fit),
    )
    assert found["labels"].tolist() == LABELS
    assert found["loglik"][0] == fit.loglik
    assert_allclose([found["mean"], found["again"]], [fit.estimate] * 2, atol=1e-9)
    assert_frame_equal(r_bridge.from_r(r_bridge.to_r(fit)).table, fit.table.rename_axis(None))


@pytest.mark.r
def test_any_fit_becomes_a_list(sites):
    fit = ms.shrink(sites, unit="site", estimate="x", se="se")
    found = session.call("function(fit) fit", fit=r_bridge.to_r(fit))
    assert_frame_equal(found["table"].set_index("unit"), fit.table.rename_axis("unit"))
    assert found["prior"]["sd"][0] == fit.prior.sd
    with pytest.raises(ms.InputError, match="not a DataFrame"):
        r_bridge.to_r(sites)
    with pytest.raises(ms.InputError, match="class 'lm'"):
        r_bridge.from_r(session.call_raw("function() lm(dist ~ speed, cars)"))
