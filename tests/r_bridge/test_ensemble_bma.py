from dataclasses import replace

import pytest

import mixshrink as ms
from r_bridge import ensemble_bma, session
from r_bridge.studies import rainfall
from tests.ensemble.made_up import FAMILIES, fitted, weather


@pytest.mark.r("ensembleBMA")
@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_small_window_is_at_least_as_likely_as_rs(family, gaps):
    report = ensemble_bma.validate(fitted(weather(family, sites=10, gaps=gaps, seed=1), family))
    assert report.ok, report


@pytest.mark.r("ensembleBMA")
def test_a_wrong_fit_is_caught():
    fit = fitted(weather("normal"), "normal")
    worse = replace(fit, _windows=fit.windows.assign(loglik=fit.windows["loglik"] - 1))
    assert ensemble_bma.validate(worse).verdict == "disagree"
    biased = replace(fit, _coefficients=fit._coefficients * [1, 1, 1.001, 1])
    assert ensemble_bma.validate(biased).verdict == "disagree"
    with pytest.raises(ms.InputError, match="not a forecast time"):
        ensemble_bma.validate(fit, ["2003-01-26"])


def test_without_the_package_nothing_is_claimed(monkeypatch):
    monkeypatch.setattr(session, "why_unavailable", lambda package: f"No {package}.")
    assert ensemble_bma.validate(fitted(weather("normal"), "normal")).verdict == "not run"


@pytest.mark.r("lme4")
def test_the_station_models_agree_with_r(dataset):
    dataset("rainfall")
    report = rainfall.run(dates=(), temperature=False)
    assert report.ok, report
