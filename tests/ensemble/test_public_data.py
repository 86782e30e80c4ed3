"""Values from the ARMS paper, and from ensembleBMA 5.1.8 on the public data."""

import numpy as np
import pytest

import mixshrink as ms
from r_bridge.studies.rainfall import RAINFALL, TEMPERATURE
from tests.ensemble.made_up import SCHEMES


@pytest.fixture(scope="module")
def days(dataset):
    return dataset("rainfall")


@pytest.fixture(scope="module")
def parameters(dataset):
    return dataset("rainfall_published_fit")


def test_the_tables_are_tidy(days, dataset):
    assert days.shape == (4043, 13) and days["station"].nunique() == 86
    assert days["dates"].agg(["min", "max"]).astype(str).tolist() == ["2002-12-03", "2003-01-31"]
    assert set(days["station"][days.duplicated(["station", "dates"])]) == {"46.973", "41.783"}
    temperature = dataset("temperature")
    assert temperature["station"].nunique() == 969 and "KAST" in set(temperature["station"])


def test_the_published_fit_holds_table_4(parameters):
    weights = parameters.pivot(index="time", columns="member", values="weight")
    assert weights.shape == (655, 9)
    assert (100 * weights.loc["2003-05-19"]).round().tolist() == [39, 0, 0, 29, 18, 14, 0, 0, 0]
    assert (100 * weights.loc["2003-01-26"]).round().tolist() == [30, 0, 23, 23, 0, 0, 3, 16, 5]


def test_the_forecast_for_kpwt(days, parameters):
    kpwt = days[(days["station"] == "47.5") & (days["dates"] == "2003-01-26")]
    fit = ms.fit_ensemble(days, **RAINFALL, parameters=parameters)
    chances = [fit.predict(kpwt, scheme=scheme)["p_above_0"].item() for scheme in SCHEMES]
    assert np.round(chances, 3).tolist() == [0.628, 0.592, 0.641, 0.637]
    longer = ms.fit_ensemble(days, **RAINFALL, parameters=parameters, window=31)
    shares = [f.weights_for(kpwt, scheme="sARMS")["avn/gfs"].item() for f in (fit, longer)]
    assert np.round(shares, 2).tolist() == [0.95, 0.88]


def test_the_brier_scores_with_the_published_parameters(days, parameters):
    scores = ms.fit_ensemble(days, **RAINFALL, parameters=parameters).scores()
    assert (scores["n"] == 1755).all()
    brier = (10 * scores.loc[[*SCHEMES, "ukmo", "tcwb"], "brier"]).round(3)
    assert brier.tolist() == [1.160, 1.144, 1.199, 1.173, 1.231, 1.307]


@pytest.mark.parametrize("per_hundredth", [1, 0.01, 0.254])
def test_the_refitted_window_is_likelier_than_ensemble_bmas(days, per_hundredth):
    days = days.copy()
    days[[*RAINFALL["members"], "observations"]] *= per_hundredth
    fit = ms.fit_ensemble(days, **RAINFALL, times="20030126")
    n, loglik, converged, start, end = fit.windows.iloc[0]
    wet = (days["observations"][days["dates"].between(start, end)] > 0).sum()
    assert converged and n == 2052 and (fit.parameters["c1"] == 0).all()
    # ensembleBMA stops at -2334.752.
    assert loglik + wet * np.log(per_hundredth) / 3 == pytest.approx(-2334.740, abs=5e-4)


def test_the_last_temperature_window_is_likelier_than_ensemble_bmas(dataset):
    fit = ms.fit_ensemble(dataset("temperature"), **TEMPERATURE, times=2004022800)
    assert fit.converged and 0 < fit.windows["loglik"].item() - -53749.4565 < 1
    assert fit.parameters["sd"][0] == pytest.approx(3.0014, abs=1e-3)
