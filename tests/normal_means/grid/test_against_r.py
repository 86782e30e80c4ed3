import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge.recording import recorded
from tests.references import ebnm_grid

PROBLEMS = ebnm_grid.problems()


@pytest.fixture(scope="module")
def references():
    return recorded(ebnm_grid)


@pytest.mark.parametrize("name", PROBLEMS)
def test_recorded_scenarios(name, references):
    family, mode, simulate, arguments = PROBLEMS[name]
    (x, s), theirs = simulate(*arguments), references[name]
    assert x.sum() == pytest.approx(theirs["sum"]), "NumPy's streams have changed: record again"

    fit = ms.ebnm(x, s, family, mode)
    assert fit.converged
    kept = ebnm_grid.watched(x)
    if family == "deconvolver":
        # R fits to counts in 40 bins, so only the broad shape can agree.
        at = np.linspace(x.min(), x.max(), 50)
        on_their_grid = ms.ebnm(x, s, family, g_init=theirs["prior"]).prior
        assert_allclose(on_their_grid.cdf(at), theirs["prior"].cdf(at), atol=0.05)
    else:
        assert fit.loglik > theirs["loglik"] - 0.1

    fixed = ms.ebnm(x, s, g_init=theirs["prior"], fix_g=True)
    assert fixed.loglik == pytest.approx(theirs["loglik"], rel=0, abs=1e-6)
    assert_allclose(fixed.estimate[kept], theirs["estimate"], rtol=0, atol=1e-6)
    assert_allclose(fixed.sd[kept], theirs["sd"], rtol=0, atol=1e-6)
    # R's sign rates for a grid of atoms, and for a mode other than 0, are not about 0.
    if family in ebnm_grid.WITH_MODE and mode == 0:
        assert_allclose(fixed.lfsr[kept], theirs["lfsr"], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "loglik"),
    [("normal_scale_mixture", 991.4907), ("unimodal", 992.6578), ("npmle", 994.1930)],
)
def test_woba_reaches_the_likelihoods_of_r(family, loglik, dataset):
    hitters = dataset("woba_2022")
    assert ms.ebnm(hitters["x"], hitters["s"], family, "estimate").loglik > loglik - 0.1


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("family", [*ebnm_grid.WITH_MODE, "npmle"])
def test_woba_beside_r(family, dataset):
    import r_bridge

    x, s = dataset("woba_2022")[["x", "s"]].to_numpy().T
    theirs = r_bridge.ebnm(x, s, family, 0 if family == "npmle" else 0.3)
    fixed = ms.ebnm(x, s, g_init=theirs, fix_g=True)
    assert fixed.loglik == pytest.approx(theirs.loglik, rel=0, abs=1e-6)
    for part in ("estimate", "sd"):
        assert_allclose(getattr(fixed, part), getattr(theirs, part), rtol=0, atol=1e-6)
    assert ms.ebnm(x, s, family, g_init=theirs).loglik > theirs.loglik - 1e-4


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("family", [*ebnm_grid.WITH_MODE, "unimodal_nonpositive"])
def test_a_given_grid_means_what_it_does_in_r(family):
    import r_bridge

    x, s = ebnm_grid.section_4("normal", 200)
    theirs, ours = (f(x / 2, s, family, scale=[0.5, 1, 3]) for f in (r_bridge.ebnm, ms.ebnm))
    # For the uniforms R favours the point mass, so its grid is fitted afresh.
    assert ours.loglik == pytest.approx(ms.ebnm(x / 2, s, family, g_init=theirs).loglik, abs=1e-3)
    assert ours.loglik > theirs.loglik - 1e-3
