import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mixshrink.numerics.chains import diagnose


def chains(correlation, draws=4000):
    return lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(6, 4, draws)))


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_effective_size_of_an_autoregression(correlation):
    r_hat, bulk, _ = diagnose(chains(correlation)).mean(axis=0)
    assert r_hat < 1.005
    assert bulk == pytest.approx(16_000 * (1 - correlation) / (1 + correlation), rel=0.08)


@pytest.mark.parametrize("fault", ["location", "scale", "drift"])
def test_chains_that_disagree_are_caught(fault):
    draws = chains(0, 500)
    if fault == "location":
        draws[:, 0] += 1
    elif fault == "scale":
        draws[:, 0] *= 3
    else:
        draws += np.linspace(0, 2, 500)
    assert (diagnose(draws)[:, 0] > 1.05).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_agrees(lacking):
    try:
        import arviz
    except ImportError:
        lacking("ArviZ is not installed")
    draws = np.exp(chains(0.6, 1001).round(1))
    found = diagnose(draws)
    assert_allclose(found[:, 0], [arviz.rhat(one) for one in draws], atol=1e-4)
    assert_allclose(found[:, 1], [arviz.ess(one, method="bulk") for one in draws], rtol=0.02)
    tail = [arviz.ess(one, method="tail", prob=(0.05, 0.95)) for one in draws]
    assert_allclose(found[:, 2], tail, rtol=0.02)


def test_a_constant_has_no_diagnostics():
    assert np.isnan(diagnose(np.ones((1, 4, 50)))).all()
