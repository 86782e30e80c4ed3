"""`EnsembleFit`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.ensemble import forecasts
from mixshrink.ensemble.cases import Cases, Layout, Targets, read_targets
from mixshrink.ensemble.describe import summarise
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.lag import warn_if_stale
from mixshrink.ensemble.mixture import Mixture
from mixshrink.ensemble.schemes import SCHEMES
from mixshrink.ensemble.scoring import scored_forecasts
from mixshrink.ensemble.window import Window, fit_windows, spans
from mixshrink.errors import check_choice, counted, warn
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.request import request_of
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class EnsembleFit:
    """What `fit_ensemble` returns: a model for each forecast time, fitted to earlier times only.

    The methods that forecast share two arguments. `new_data` has the unit, time and member
    columns; its units may be new, and its times may lie beyond the fitted table. Left out, it is
    the fitted table's rows at the forecast times. `scheme` is the weighting: "xBMA" and "xARMS"
    give all units the same weights, and "sBMA" and "sARMS" give each its own.
    """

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
        shares, values = {"median": 0.5} | request.probabilities, request.thresholds

        def question(mixture: Mixture, *_: Any) -> list[Floats]:
            chances = [mixture.chance_above(np.array(float(y))) for y in values.values()]
            return [*mixture.moments(), *map(mixture.quantile, shares.values()), *chances]

        names = ["estimate", "sd", *shares, *values]
        targets = self._targets(new_data)
        return self._labelled(self._answer(targets, scheme, question, names), targets)

    def quantile(
        self, q: float | Sequence[float], new_data: Any = None, *, scheme: str = "xBMA"
    ) -> pd.Series | pd.DataFrame:
        """Each row's q-quantile. A list of q gives a column for each."""
        levels = forecasts.read_levels(q)
        table = self._answer(
            self._targets(new_data), scheme, lambda m, *_: [m.quantile(p) for p in levels], levels
        )
        return table if np.ndim(q) else table.iloc[:, 0]

    def cdf(
        self, y: float | Sequence[float], new_data: Any = None, *, scheme: str = "xBMA"
    ) -> pd.Series | pd.DataFrame:
        """Each row's chance of at most y. A list of y gives a column for each."""
        at = forecasts.read_numbers("y", y)
        table = self._answer(
            self._targets(new_data), scheme, lambda m, *_: [m.cdf(v) for v in at], at.tolist()
        )
        return table if np.ndim(y) else table.iloc[:, 0]

    def weights_for(self, new_data: Any = None, *, scheme: str = "xBMA") -> pd.DataFrame:
        """The weights behind each row's forecast, with a column for each member."""

        def question(mixture: Mixture, window: Window, rows: Ints) -> Floats:
            weights = np.zeros((len(self.members), len(rows)))
            weights[window.members] = mixture.weights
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
                table = scored_forecasts(self._cases, members, times, lambda i: windows[i](), above)
            self._latest.clear()
            test = self._latest[above] = Backtest(table)
        return test

    def scores(self, *, threshold: float | None = None) -> pd.DataFrame:
        """A row for each weighting and member, with `n` and the mean `brier`, `crps`, `log_score`.

        For "normal", `brier` is missing unless there is a threshold.
        """
        scores = self.backtest(threshold=threshold).scores()
        return scores.reindex(columns=["n", "brier", "crps", "log_score"])

    def summary(self) -> Summary:
        """What was fitted, and the parameters for the last forecast time."""
        return summarise(self)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The weights through time. For reliability, see `backtest().plot()`."""
        from mixshrink.ensemble.figure import weights_plot

        return weights_plot(self.weights, ax)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with the table that it learns from, to a file for `load`."""
        from mixshrink.storage import save

        save(self, path)

    def __repr__(self) -> str:
        members, times = counted(len(self.members), "member"), counted(len(self._windows), "time")
        return f"<EnsembleFit {self.family}: {members}, forecasts for {times}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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
