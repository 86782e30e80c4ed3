"""`ForecastFit`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixshrink.data.columns import check_count, check_level
from mixshrink.dynamic import describe, pictures, predictive
from mixshrink.dynamic.backtest import backtest
from mixshrink.dynamic.draws import sample
from mixshrink.dynamic.history import History, Layout, mixed_steps
from mixshrink.dynamic.learning import learn
from mixshrink.dynamic.levels import level_table
from mixshrink.dynamic.model import Model
from mixshrink.dynamic.queries import extended, query, unknown_covariates
from mixshrink.dynamic.reading import as_table
from mixshrink.errors import warn
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.forecaster import Forecaster
from mixshrink.numerics.arrays import Bools
from mixshrink.numerics.parallel import Runtime, single_blas_thread
from mixshrink.results.draws import check_draws
from mixshrink.results.request import request_of
from mixshrink.results.summary import Summary, lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile
    from mixshrink.results.page import Section


@dataclass(frozen=True, eq=False, repr=False)
class ForecastFit(Forecaster):
    """What `forecast` learnt, with the rows. It never changes: `update` gives a new fit."""

    _history: History
    _model: Model
    _wild: Bools
    _seed: int = 0
    _runtime: Runtime | None = None

    @property
    def table(self) -> pd.DataFrame:
        """Each unit's present level: its value without noise, at the time of its last row.

        The columns are those of `shrink`, with 95% intervals. `n` counts the unit's rows, `raw` is
        the last of them, and `raw_se` is its noise.
        """
        return self.levels()

    def levels(self, level: float = 0.95) -> pd.DataFrame:
        """`table`, with intervals of this coverage."""
        with self._running():
            return level_table(self._history, self._model, check_level(level))

    @property
    def step(self) -> str:
        """The step between times, such as "1 month". Horizons and seasons count these."""
        return self._history.clock.describe()

    @property
    def season(self) -> float | None:
        """The length in steps of the season, or of the shorter of two."""
        lengths = self._model.path.seasons.lengths
        return None if not lengths else lengths[0] if lengths[0] % 1 else int(lengths[0])

    @property
    def scale(self) -> str:
        """The scale of the model, and so of `parameters`, `coefficients` and `path`."""
        return self._model.outcome.name

    @property
    def parameters(self) -> pd.Series:
        """The parameters that the units share. `summary` says what each one is."""
        return describe.parameters(self._model)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The `estimate` and `sd` of each covariate's effect."""
        return describe.coefficients(self._history, self._model)

    @property
    def path(self) -> pd.DataFrame:
        """By time, the `path` that is common to all units, and the part of it that is `season`."""
        path = self._model.path
        times = self._history.times(path.times).rename(self._history.layout.time)
        return pd.DataFrame({"path": path.smoothed, "season": path.parts[0]}, times)

    @property
    def wild(self) -> pd.DataFrame:
        """The rows that were set aside as wild values."""
        return self._history.table.iloc[self._history.source[self._wild]].copy()

    @property
    def loglik(self) -> float:
        """The log-likelihood given the path. For counts it is that of their normal stand-ins."""
        with self._running():
            return describe.loglik(self._model)

    @property
    def converged(self) -> bool:
        """Whether the search for the shared parameters converged."""
        return self._model.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred, dropped or set aside, in sentences."""
        inferred = describe.inferred(self._history, self._model)
        return (inferred, *describe.remarks(self._history, self._model, self._wild))

    def predict(
        self,
        new_data: Any = None,
        horizon: int = 1,
        level: float | None = 0.95,
        *,
        quantiles: float | Sequence[float] = (),
        threshold: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """Forecasts, as rows with their unit and time, `estimate`, `sd`, `lower` and `upper`.

        Counts are forecast over their trials or exposure, as proportions or rates.

        Parameters
        ----------
        new_data
            The unit, time and covariates of each row. A unit may be new. Trials or exposure affect
            only the spread: left out, they are as in the unit's last row.
        horizon
            With no `new_data`, how many steps past the panel's last time to forecast each unit.
            Where units have times of their own, steps count from the unit's last.
        level
            The coverage of the prediction interval. None leaves it out.
        quantiles
            Adds a column such as `q0.9` for each probability.
        threshold
            Adds a column such as `p_above_10` for each value: the chance of passing it.
        """
        request = request_of(level, quantiles, threshold)
        keys, future = query(self._history, new_data, horizon)
        with self._running():
            found = pd.DataFrame(predictive.predict(self._model, future, request))
        return pd.concat([keys.reset_index(drop=True), found], axis=1).set_axis(keys.index)

    def sample(
        self, new_data: Any = None, horizon: int = 1, *, draws: int = 1000, seed: int | None = None
    ) -> pd.DataFrame:
        """Joint draws of the rows of `predict`: a row a draw, and a column a unit and time.

        A draw's units share one course of the common path, so its sums are draws of totals.
        """
        keys, future = query(self._history, new_data, horizon)
        seed = check_draws(draws, len(keys), "rows", seed, self._seed)
        with self._running():
            drawn = sample(self._model, future, draws, seed)
        return pd.DataFrame(drawn, columns=pd.MultiIndex.from_frame(keys.iloc[:, :2]), copy=False)

    def update(self, new_rows: Any) -> "ForecastFit":
        """The fit to the old and new rows together, which may be of new units."""
        table, notes = extended(self._history, new_rows)
        return fitted(self._history.layout, table, notes, self._runtime or Runtime(self._seed))

    def backtest(self, origins: int | Sequence[Any] | None = None, *, horizon: int = 1) -> Backtest:
        """Score the forecast, the last value, the last season and ARMS on unseen rows.

        At each origin everything is learnt afresh from the rows up to it. The result's `verdict`
        says which did best.

        Parameters
        ----------
        origins
            The cut-off times, or how many to take from the end of the data, `horizon` steps apart.
            By default there are three, or fewer if the history is short.
        horizon
            How many steps to forecast from each origin.
        """
        horizon = check_count("horizon", horizon)
        with self._running():
            return backtest(self._history, origins, horizon)

    def summary(self) -> Summary:
        """What was inferred, and the parameters, as text."""
        parts = self._history, self._model
        with self._running():
            remarks = describe.remarks(*parts, self._wild)
            return lay_out(describe.facts(*parts), remarks, describe.tables(*parts))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        units: Any = None,
        new_data: Any = None,
        horizon: int | None = None,
        level: float = 0.95,
    ) -> "Figure":
        """Some units' histories with their forecasts. A cross marks a wild value.

        By default it shows six `units` from the largest to the smallest, a season ahead.
        """
        wanted = units, new_data, horizon, check_level(level)
        with self._running():
            return pictures.plot(self._history, self._model, self._wild, ax, *wanted)

    def __repr__(self) -> str:
        history = self._history
        return f"<ForecastFit: {history.layout.title}, {len(history.labels):,} units>"

    def _page(self) -> tuple[str, list["Section"]]:
        from mixshrink.results.page import Section

        history, unit = self._history, self._history.layout.unit
        if unknown_covariates(history):
            heading, table = "Present levels", self.table
            text = "Each unit's value without its noise, at its last row, with a 95% interval."
        else:
            table = self.predict(horizon=pictures.listed_horizon(history, self._model))
            keys = table[unit].astype(str) + ", " + table[history.layout.time].astype(str)
            table = table.iloc[:, -4:].set_axis(keys.rename(f"{unit}, {history.layout.time}"))
            heading, text = "Forecasts", "Of 20 such values, 19 should fall between the limits."
        remarks = describe.remarks(history, self._model, self._wild)
        details = describe.tables(history, self._model)
        return f"Forecast of {history.layout.title}", [
            Section("What was found", remarks, describe.facts(history, self._model)),
            Section("History and forecast", [], figure=self.plot()),
            Section(heading, [text], table=table, decimals=pictures.decimals(table["sd"])),
            *(Section(name, [], text=lines) for name, lines in details.items()),
        ]

    def _read(self, table: "TableFile") -> pd.DataFrame:
        return as_table(table, self._history.layout, self._history.table)

    def _running(self) -> Any:
        return (self._runtime or Runtime(self._seed)).active()


def fitted(
    layout: Layout, table: pd.DataFrame, notes: tuple[str, ...], runtime: Runtime
) -> ForecastFit:
    """The fit to what `layout.select` gave."""
    history = History.of(layout, table)
    if mixed := mixed_steps(history):
        warn(mixed)
        notes += (mixed,)
    with runtime.active(), single_blas_thread:
        model, wild = learn(history.panel, history.clock, history.link, layout.season)
        _ = model.states
    return ForecastFit(replace(history, notes=notes), model, wild, runtime.seed, runtime)
