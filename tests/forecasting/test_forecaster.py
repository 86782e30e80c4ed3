"""A forecaster written in one file gets scores, plots, a page and prediction files."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from mixshrink.forecasting.forecaster import Forecaster
from mixshrink.forecasting.predictive import Mixture, Normal
from mixshrink.forecasting.rolling import Scored, rolling_origin
from mixshrink.io.source import TableFile
from mixshrink.results.request import request_of
from mixshrink.results.summary import lay_out


@dataclass(frozen=True)
class RandomWalk(Forecaster):
    """Each unit's last value, with a standard deviation of 1. `values` is times × units."""

    values: pd.DataFrame
    notes = ()

    def _after(self, time, units):
        last = self.values.loc[time, units].to_numpy()[:, None]
        return Mixture(np.ones_like(last), lambda _: Normal(last, np.ones_like(last)))

    def predict(self, new_data=None, *, level=None, quantiles=(), threshold=()):
        mixture = self._after(self.values.index[-1], new_data["unit"])
        return pd.DataFrame(mixture.columns(request_of(level, quantiles, threshold)))

    def backtest(self):
        units = self.values.columns

        def score_at(time):
            rows = {"row": time * len(units) + np.arange(len(units)), "unit": units, "time": time}
            scores = self._after(time - 1, units).scores(self.values.loc[time].to_numpy())
            return Scored.of(pd.DataFrame(rows), [scores])

        return rolling_origin(["walk"], self.values.index[1:], score_at)

    def summary(self):
        return lay_out({"Method": "random walk"}, self.notes, {})

    def plot(self, ax=None):
        return self.backtest().plot(ax)


FIT = RandomWalk(
    pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)).cumsum(0), columns=["a", "b"])
)


def test_scores_match_the_closed_forms():
    z, scores = np.diff(FIT.values, axis=0), FIT.backtest().scores().loc["walk"]
    crps = z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert scores["log_score"] == pytest.approx(-norm.logpdf(z).mean())
    assert scores["crps"] == pytest.approx(crps.mean(), rel=1e-5)


def test_a_file_of_new_rows_and_a_page(tmp_path):
    (tmp_path / "new.csv").write_text("unit,day\nb,30\n")
    found = FIT.predict_file(TableFile(tmp_path / "new.csv"), quantiles=[0.5])
    assert found["upper"].item() == pytest.approx(FIT.values["b"].iloc[-1] + norm.ppf(0.975))
    FIT.report(tmp_path / "page.html")
    assert "random walk" in (tmp_path / "page.html").read_text()
