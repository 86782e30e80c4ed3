import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mixshrink as ms
from r_bridge.recording import recorded
from tests.references import ebnm_parametric

PROBLEMS = ebnm_parametric.problems()


@pytest.fixture(scope="module")
def references():
    return recorded(ebnm_parametric)


def true_loglik(reported, family, n):
    """For this one family ebnm 1.1-42 reports (n/2) log 2 too much, as quadrature shows."""
    return reported - (n / 2 * np.log(2) if family == "generalized_binary" else 0)


def horseshoe_loglik(x, scale):
    """A half-Cauchy λ is the tangent of a uniform angle."""

    def density(angle):
        return stats.norm.pdf(x, 0, np.hypot(1, scale * np.tan(angle))) * 2 / np.pi

    return np.log(integrate.quad_vec(density, 0, np.pi / 2, epsrel=1e-13, norm="max")[0]).sum()


def narrow_laplace_sd(prior, x, s):
    """Each half is an exponential that the likelihood barely bends, which suits Gauss–Laguerre."""
    (halves,), (nodes, weights) = prior.components, np.polynomial.laguerre.laggauss(30)
    theta = halves.origin[:, None] + np.outer(halves.scale, nodes)
    mass = np.outer(prior.weights, weights) * stats.norm.pdf(x, theta, s)
    return np.sqrt(np.average((theta - np.average(theta, weights=mass)) ** 2, weights=mass))


@pytest.mark.parametrize("name", PROBLEMS)
def test_recorded_scenarios(name, references):
    family, mode, simulate, arguments = PROBLEMS[name]
    (x, s), theirs = simulate(*arguments), references[name]
    assert x.sum() == pytest.approx(theirs["sum"]), "NumPy's streams have changed: record again"
    loglik = true_loglik(theirs["loglik"], family, len(x))

    fit = ms.ebnm(x, s, family, mode)
    assert fit.converged
    assert fit.loglik > loglik - 1e-3
    assert fit.df == theirs["df"]

    fixed, kept = ms.ebnm(x, s, g_init=theirs["prior"], fix_g=True), ebnm_parametric.watched(x)
    sd = theirs["sd"]
    # In two places R's own rounding passes 1e-6. There quadrature is the judge, and R is near it.
    if family == "horseshoe":
        loglik = horseshoe_loglik(x, theirs["prior"].scale)
        assert theirs["loglik"] == pytest.approx(loglik, rel=0, abs=1e-5)
    if family == "point_laplace" and 0 < theirs["prior"].components[-1].scale.max() < 0.01:
        sd = [narrow_laplace_sd(theirs["prior"], x[i], s[i]) for i in kept]
        assert_allclose(theirs["sd"], sd, rtol=0, atol=1e-4)
    assert fixed.loglik == pytest.approx(loglik, rel=0, abs=1e-6)
    assert_allclose(fixed.estimate[kept], theirs["estimate"], rtol=0, atol=1e-6)
    assert_allclose(fixed.sd[kept], sd, rtol=0, atol=1e-6)
    # R gives no sign rate for the horseshoe, nor for a mode other than 0.
    if family != "horseshoe" and mode == 0:
        lfsr = ms.ebnm(x[kept], s[kept], g_init=theirs["prior"], fix_g=True).lfsr
        assert_allclose(lfsr, theirs["lfsr"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "loglik"),
    [("normal", 989.6357), ("point_normal", 990.2909), ("point_laplace", 990.6712)],
)
def test_woba_reaches_the_likelihoods_of_r(family, loglik, dataset):
    hitters = dataset("woba_2022")
    assert ms.ebnm(hitters["x"], hitters["s"], family, "estimate").loglik > loglik - 1e-4


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("family", [*ebnm_parametric.SECTION_4, "generalized_binary"])
@pytest.mark.parametrize("mode", [0.3, "estimate"])
def test_woba_beside_r(family, mode, dataset):
    import r_bridge

    x, s = dataset("woba_2022")[["x", "s"]].to_numpy().T
    theirs = r_bridge.ebnm(x, s, family, mode)
    loglik = true_loglik(theirs.loglik, family, len(x))
    assert ms.ebnm(x, s, family, mode).loglik > loglik - 1e-3
    fixed = ms.ebnm(x, s, g_init=theirs, fix_g=True)
    assert fixed.loglik == pytest.approx(loglik, rel=0, abs=1e-6)
    for part in ("estimate", "sd"):
        assert_allclose(getattr(fixed, part), getattr(theirs, part), rtol=0, atol=1e-6)


@pytest.mark.r("ebnm", "horseshoe")
@pytest.mark.parametrize("family", [*ebnm_parametric.SECTION_4[2:], "normal", "horseshoe"])
def test_scale_means_what_it_does_in_r(family):
    import r_bridge

    x, s = ebnm_parametric.section_4("point-t", 150)
    theirs, ours = (solve(2 * x, 2 * s, family, scale=1.7) for solve in (r_bridge.ebnm, ms.ebnm))
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    assert_allclose(ours.estimate, theirs.estimate, atol=1e-3)


@pytest.mark.r("ebnm")
def test_flat_beside_r():
    import r_bridge

    x, s = np.array([-2.0, 0.1, 3.0]), np.array([1.0, 2.0, 0.5])
    theirs, ours = (solve(x, s, "flat") for solve in (r_bridge.ebnm, ms.ebnm))
    for part in ("estimate", "sd", "lfsr"):
        assert_allclose(getattr(ours, part), getattr(theirs, part), atol=1e-12)
