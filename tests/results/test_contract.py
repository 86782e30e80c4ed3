"""What every kind of result offers, in the same words."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mixshrink as ms
from mixshrink.cli.app import main
from tests.saved.samples import answers, makers, table

DATA = table()
NEW_UNITS = DATA.head(16).assign(id=lambda rows: "new" + rows["id"])
NEW_ROWS = {
    "double": NEW_UNITS,
    "ebnm_groups": pd.DataFrame({"x": [0.5, 3], "s": 1.0, "groups": ["left", "right"]}),
    "lmer": DATA.head(9),
    "glmer": DATA.head(9),
    "fit_arms_linear": DATA[["id", "day"]].tail(9),
    "forecast": pd.DataFrame({"id": ["001", "new"], "date": "2024-02-06", "side": "left"}),
    "ensemble_normal": DATA.tail(2),
    "factors": pd.DataFrame({"row": ["000", "007"], "column": [1, 5]}),
}


@cache
def made(name):
    return makers()[name]()


@pytest.mark.parametrize("name", [*NEW_ROWS, "backtest", "comparison"])
def test_the_common_members(name, tmp_path):
    fit = made(name)
    assert fit.summary().splitlines()[0] in fit._repr_html_().replace("&lt;", "<")
    assert isinstance(fit.notes, tuple)
    assert fit.converged is True
    assert isinstance(fit.plot(), Figure)
    fit.report(tmp_path / "page.html")
    assert "<svg" in (page := (tmp_path / "page.html").read_text()) or "<img" in page
    with pytest.raises(ms.InputError, match="html"):
        fit.report(tmp_path / "page.pdf")
    fit.save(tmp_path / "a.fit")
    assert ms.load(tmp_path / "a.fit").summary() == fit.summary()
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.parametrize("name", NEW_ROWS)
def test_level_and_quantiles_mean_the_same_everywhere(name):
    found = made(name).predict(NEW_ROWS[name], level=0.8, quantiles=[0.1, 0.9])
    assert {"estimate", "sd"} <= set(found)
    np.testing.assert_allclose(found[["q0.1", "q0.9"]], found[["lower", "upper"]], atol=1e-6)
    wider = made(name).predict(NEW_ROWS[name], level=0.99)
    assert (wider["upper"] - wider["lower"] > found["upper"] - found["lower"]).all()
    with pytest.raises(ms.InputError, match="quantiles"):
        made(name).predict(NEW_ROWS[name], quantiles=[90])


@pytest.mark.parametrize("name", NEW_ROWS)
def test_draws_are_rows_and_follow_the_seed(name):
    fit = made(name)
    takes_rows = name in ("fit_arms_linear", "forecast", "ensemble_normal", "factors")
    rows = [NEW_ROWS[name]] if takes_rows else []
    first, again, other = (fit.sample(*rows, draws=2000, seed=seed) for seed in (1, 1, 2))
    assert len(first) == 2000
    assert first.equals(again)
    assert not first.equals(other)
    if isinstance(fit, ms.MixedFit):
        mean = fit.predict() * (DATA["tries"] if name == "glmer" else 1)
    else:
        mean = fit.predict(*rows, level=0.9)["estimate"] if rows else fit.estimate
    # Calibration may move the mean of a `Fit`'s draws a little from its estimate.
    assert np.all(abs(first.mean().to_numpy() - mean.to_numpy()) < 0.3 * first.std().to_numpy())


@pytest.mark.parametrize("name", NEW_ROWS)
def test_the_predict_command_takes_the_same_flags(name, tmp_path):
    fit, new, out = (str(tmp_path / file) for file in ("a.fit", "new.csv", "out.csv"))
    made(name).save(fit)
    NEW_ROWS[name].to_csv(new, index=False)
    with pytest.raises(SystemExit) as ended:
        main(["predict", fit, new, "--level", "0.8", "--quantiles", "0.5", "-o", out])
    assert not ended.value.code
    expected = made(name).predict(NEW_ROWS[name], level=0.8, quantiles=0.5)[["lower", "q0.5"]]
    np.testing.assert_allclose(pd.read_csv(out)[["lower", "q0.5"]], expected, rtol=1e-6)


ON_AN_EXECUTOR = {
    "npml": lambda **how: ms.shrink(DATA, unit="id", value="y", method="npml", **how),
    "arms": lambda **how: ms.fit_arms(
        DATA, unit="id", likelihood=ms.likelihoods.Normal("y"), **how
    ),
    "forecast": lambda **how: ms.forecast(DATA, unit="id", time="day", value="y", **how),
    "ensemble": lambda **how: ms.fit_ensemble(
        DATA, "rain", ["a", "b"], "id", "date", "normal", window=5, lag=1, **how
    ),
}


@pytest.mark.parametrize("name", ON_AN_EXECUTOR)
def test_a_fit_outlives_its_executor(name):
    with ThreadPoolExecutor(2) as executor:
        fit = ON_AN_EXECUTOR[name](executor=executor)
    copy, expected = pickle.loads(pickle.dumps(fit)), answers(ON_AN_EXECUTOR[name]())
    np.testing.assert_equal(answers(fit), expected)
    np.testing.assert_equal(answers(copy), expected)
