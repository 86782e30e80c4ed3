"""`EnsembleFit`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.data.labels import spelt
from mixshrink.data.times import read_times
from mixshrink.ensemble import forecasts
from mixshrink.ensemble.cases import Cases, Layout, Targets, read_targets
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.forecasts import Forecast
from mixshrink.ensemble.lag import warn_if_stale
from mixshrink.ensemble.mixture import draw
from mixshrink.ensemble.schemes import SCHEMES
from mixshrink.ensemble.scoring import backtest
from mixshrink.ensemble.window import Window, fit_windows, spans
from mixshrink.errors import check_choice, counted, warn
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.forecaster import Forecaster
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.draws import check_draws, generator
from mixshrink.results.request import request_of
from mixshrink.results.summary import Summary, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile


@dataclass(frozen=True, repr=False, eq=False)
class EnsembleFit(Forecaster):
    """What `fit_ensemble` returns: a model for each forecast time, fitted to earlier times only.

    The methods that forecast share two arguments. `new_data` has the unit, time and member
    columns; its units may be new, and its times may lie beyond the fitted table. Left out, it is
    the fitted table's rows at the forecast times. `scheme` is the weighting: "xBMA" and "xARMS"
    give all units the same weights, and "sBMA" and "sARMS" give each its own.
    """

    file_options = (*Forecaster.file_options, "scheme")
    _layout: Layout
    _cases: Cases
    window: int
    lag: float
    _windows: pd.DataFrame
    _coefficients: Floats
    _given: bool
    notes: tuple[str, ...]
    _progress: bool | None = None
    _latest: dict[float | None, Backtest] = field(default_factory=dict, init=False)

    @property
    def family(self) -> str:
        return self._layout.family

    @property
    def members(self) -> tuple[Hashable, ...]:
        return self._layout.members

    @property
    def converged(self) -> bool:
        """Whether every window reached a maximum."""
        return bool(self._windows["converged"].all())

    @property
    def windows(self) -> pd.DataFrame:
        """A row for each forecast time: `n`, `loglik`, `converged`, `start` and `end`.

        For "gamma0", `loglik` is that of the cube root of the rain.
        """
        return self._windows.copy()

    @property
    def weights(self) -> pd.DataFrame:
        """The maximum-likelihood (xBMA) weights: a row for each time, a column for each member."""
        members = pd.Index(self.members, name="member", tupleize_cols=False)
        return pd.DataFrame(self._coefficients[:, :, 0], self._windows.index, members, copy=True)

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each `time` and `member`, with its `weight` and the family's parameters."""
        names = ["weight", *FAMILIES[self.family].names]
        index = pd.MultiIndex.from_product(self.weights.axes, names=["time", "member"])
        values = self._coefficients.reshape(-1, len(names))
        return pd.DataFrame(values, index, names, copy=True).reset_index()

    def predict(
        self,
        new_data: Any = None,
        *,
        scheme: str = "xBMA",
        level: float | None = 0.95,
        quantiles: float | Sequence[float] = (),
        threshold: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """Each row's unit and time, and its predictive mean (`estimate`), `sd` and `median`.

        Parameters
        ----------
        level
            The coverage of the prediction interval, `lower` and `upper`. None leaves it out.
        quantiles
            Adds a column such as `q0.9` for each probability.
        threshold
            Adds a column such as `p_above_10` for each value: the chance of passing it. For
            "gamma0" the default is 0, and `p_above_0` is the chance of rain.
        """
        request = request_of(level, quantiles, threshold)
        if not request.above and (usual := FAMILIES[self.family].threshold) is not None:
            request = replace(request, above=[usual])
        names = ["estimate", "sd", "median", *request.probabilities, *request.thresholds]

        def question(forecast: Forecast) -> list[Floats]:
            mixture = forecast.mixture
            found = mixture.columns(request) | {"median": mixture.quantile(0.5)}
            return [found[name] for name in names]

        targets = self._targets(new_data)
        return self._labelled(self._answer(targets, scheme, question, names), targets)

    def quantile(
        self, q: float | Sequence[float], new_data: Any = None, *, scheme: str = "xBMA"
    ) -> pd.Series | pd.DataFrame:
        """Each row's q-quantile. A list of q gives a column for each."""
        levels = forecasts.read_levels(q)
        table = self._answer(
            self._targets(new_data), scheme, lambda f: list(map(f.mixture.quantile, levels)), levels
        )
        return table if np.ndim(q) else table.iloc[:, 0]

    def cdf(
        self, y: float | Sequence[float], new_data: Any = None, *, scheme: str = "xBMA"
    ) -> pd.Series | pd.DataFrame:
        """Each row's chance of at most y. A list of y gives a column for each."""
        at = forecasts.read_numbers("y", y)

        def question(forecast: Forecast) -> list[Floats]:
            return [forecast.mixture.cdf(np.full(len(forecast.rows), value)) for value in at]

        table = self._answer(self._targets(new_data), scheme, question, at.tolist())
        return table if np.ndim(y) else table.iloc[:, 0]

    def sample(
        self,
        new_data: Any = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
        scheme: str = "xBMA",
    ) -> pd.DataFrame:
        """Independent draws of the outcomes: a row for each draw, and a column for each row."""
        targets = self._targets(new_data)
        stream = check_draws(draws, len(targets.index), "rows", seed)

        def question(forecast: Forecast) -> Floats:
            rng = generator(stream, int(forecast.rows[0]))
            return draw(forecast.components, forecast.weights, draws, rng)

        return self._answer(targets, scheme, question, range(draws)).T

    def weights_for(self, new_data: Any = None, *, scheme: str = "xBMA") -> pd.DataFrame:
        """The weights behind each row's forecast, with a column for each member."""

        def question(forecast: Forecast) -> Floats:
            weights = np.zeros((len(self.members), len(forecast.rows)))
            weights[forecast.members] = forecast.weights
            return weights

        return self._answer(self._targets(new_data), scheme, question, self.members)

    def backtest(self, *, threshold: float | None = None) -> Backtest:
        """Score each weighting, and each member alone, on the observations at the forecast times.

        The Brier score is for the event y > threshold, as in `predict`. The CRPS and the log score
        are on the scale of the observations.
        """
        above = forecasts.read_threshold(threshold, FAMILIES[self.family].threshold)
        if (test := self._latest.get(above)) is None:
            times, members = self._windows.index, [str(name) for name in self.members]
            with Runtime(progress=self._progress).active():
                windows: list[Any] = self._windows_for(times)
                test = backtest(self._cases, members, times, lambda i: windows[i](), above)
            self._latest.clear()
            self._latest[above] = test
        return test

    def scores(self, *, threshold: float | None = None) -> pd.DataFrame:
        """A row for each weighting and member, with `n` and the mean `brier`, `crps`, `log_score`.

        For "normal", `brier` is missing unless there is a threshold.
        """
        scores = self.backtest(threshold=threshold).scores()
        return scores.reindex(columns=["n", "brier", "crps", "log_score"])

    def summary(self) -> Summary:
        """What was fitted, and the parameters for the last forecast time."""
        cases, windows = self._cases, self._windows
        lag = f"{self.lag:g}{' day' + 's' * (self.lag != 1) if cases.dated else ''}"
        facts = {
            "Model": f"{self.family} average of {counted(len(self.members), 'member')}"
            + (", with the parameters given" if self._given else ""),
            "Data": f"{counted(len(cases.seen), 'observation')}, "
            f"{counted(len(cases.labels), 'unit')}",
            "Window": f"the last {counted(self.window, 'observed time')}, at least {lag} before",
        }
        if not len(windows):
            return lay_out(facts, self.notes, {})
        first, last = spelt(windows.index[[0, -1]])
        facts["Forecasts"] = f"{counted(len(windows), 'time')}, from {first} to {last}"
        latest = self.parameters.tail(len(self.members)).set_index("member")
        table = latest.drop(columns=["time", "least_chance"], errors="ignore").to_string(
            float_format="{:.4g}".format, formatters={"weight": "{:.3f}".format}
        )
        n, loglik = windows["n"].iloc[-1], windows["loglik"].iloc[-1]
        heading = f"Parameters for {last} (n = {n:,}, log-likelihood {loglik:,.3f})"
        return lay_out(facts, self.notes, {heading: table})

    def fitted_window(self, time: Any) -> Window | None:
        """The window behind a time's forecasts, for peers to refit. None if it was not fitted."""
        wanted = read_times(pd.Series([time], name="times"), self._cases.dated)
        fitted = not self._given and wanted[0] in self._windows.index
        build = self._windows_for(wanted)[0] if fitted else None
        return build() if build else None

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The weights through time. For reliability, see `backtest().plot()`."""
        from mixshrink.ensemble.figure import weights_plot

        return weights_plot(self.weights, ax)

    def __repr__(self) -> str:
        members, times = counted(len(self.members), "member"), counted(len(self._windows), "time")
        return f"<EnsembleFit {self.family}: {members}, forecasts for {times}>"

    @property
    def _title(self) -> str:
        return f"Ensemble forecasts of {self._layout.observed}"

    def _read(self, table: "TableFile") -> "TableFile":
        return table

    def _targets(self, new_data: Any) -> Targets:
        if new_data is not None:
            return read_targets(new_data, self._layout, self._cases.dated)
        rows = np.flatnonzero(self._cases.times.isin(self._windows.index))
        return self._cases.targets(rows[np.argsort(self._cases.position[rows])])

    def _labelled(self, table: pd.DataFrame, targets: Targets) -> pd.DataFrame:
        for name, values in (self._layout.time, targets.times), (self._layout.unit, targets.units):
            if name not in table.index.names or name is None:
                table.insert(0, name, values, allow_duplicates=True)
        return table

    def _answer(
        self, targets: Targets, scheme: str, question: forecasts.Question, names: Sequence[Any]
    ) -> pd.DataFrame:
        check_choice("scheme", scheme, SCHEMES)
        unit = self._cases.codes(targets.units)
        with Runtime(progress=self._progress).active():
            return forecasts.answer(targets, unit, self._windows_for, scheme, question, names)

    def _windows_for(self, times: pd.Index) -> list[Callable[[], Window] | None]:
        """How to build each time's window. Those that have not been fitted are fitted now."""
        found = spans(self._cases, self.family, times, self.window, self.lag)
        places = self._windows.index.get_indexer(times)
        known = {i: self._coefficients[place] for i, place in enumerate(places) if place >= 0}
        new = {i: span for i, span in enumerate(found) if span and i not in known}
        if new and not self._given:
            fits = fit_windows(self._cases, self.family, list(new.values()))
            known |= {i: fit.coefficients for i, fit in zip(new, fits, strict=True)}
            if failed := sum(not fit.converged for fit in fits):
                warn(f"{counted(failed, 'window')} for these times did not converge.")
        if usable := {i: span for i, span in enumerate(found) if span and i in known}:
            seen = self._cases.times[self._cases.seen]
            start, stop = np.array([span[:2] for span in usable.values()]).T
            warn_if_stale(seen, times[list(usable)], seen[start], seen[stop - 1], self.lag)
        return [
            partial(Window, self._cases, self.family, usable[i], known[i]) if i in usable else None
            for i in range(len(times))
        ]
