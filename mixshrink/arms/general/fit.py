"""`ArmsFit`."""

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixshrink.arms.general import forecast
from mixshrink.arms.general.backtest import backtest
from mixshrink.arms.general.describe import atoms_plot, summarise
from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.queries import Query, atom_values, with_rows
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.general.scores import Scores, estimate
from mixshrink.arms.models.base import BoundLikelihood, BuiltIn
from mixshrink.arms.models.own import Own, adapted
from mixshrink.arms.weights import SparseWeights, WeightMatrix
from mixshrink.data.columns import check_count
from mixshrink.errors import InputError, check_choice, counted
from mixshrink.forecasting.backtest import Backtest
from mixshrink.forecasting.forecaster import Forecaster
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.draws import check_draws
from mixshrink.results.request import request_of
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile

_MOST_ROWS = 5_000_000


@dataclass(frozen=True, eq=False, repr=False)
class ArmsFit(Forecaster):
    """The atoms, and the rows that weigh them. It never changes: `update` gives a new fit.

    `likelihood`, `unit`, `time` and `min_rows` are as they were given to `fit_arms`.
    """

    likelihood: Any
    unit: Hashable
    time: Hashable | None
    min_rows: int | None
    _table: pd.DataFrame
    _estimates: Floats | None
    _seed: int = 0
    _runtime: Runtime | None = None
    _input_notes: tuple[str, ...] = ()

    @property
    def atoms(self) -> pd.DataFrame:
        """The parameters of each unit that has enough data for an estimate of its own."""
        labels = self._rows.labels[self._scores.own >= 0]
        return pd.DataFrame(self._scores.atoms, labels, list(self._model.names), copy=True)

    @property
    def loglik(self) -> float:
        """The marginal log-likelihood. It flatters the fit, since the atoms are from the data."""
        return float(self._posterior[1].sum())

    @property
    def converged(self) -> bool:
        """Always True: a unit whose own fit does not converge gives no atom, as `notes` says."""
        return True

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or left out, in sentences."""
        notes, without = list(self._input_notes), self._rows.labels[self._scores.own < 0]
        if dropped := len(self._table) - len(self._rows.frame):
            notes.append(f"Dropped {counted(dropped, 'row')} with a missing value.")
        if len(without):
            some = ", ".join(map(str, without[:3])) + (", …" if len(without) > 3 else "")
            notes.append(
                f"{counted(len(without), 'unit')} ({some}) had too few or too uniform rows for an "
                "estimate. Such a unit gives no atom, but is forecast from the others' atoms."
            )
        return tuple(notes)

    def weights(self, units: Any = None, *, top: int | None = None) -> pd.DataFrame | SparseWeights:
        """z_ij: the posterior probability that unit i's parameters are atom j.

        Parameters
        ----------
        units
            The labels of the rows that you want. Left out, all of them.
        top
            Keep only this many of each row's largest weights. The result then has a long `table`,
            a sparse `matrix`, and the mass that each row has `left_out`.
        """
        scores = self._scores
        matrix = WeightMatrix(self._rows.labels, self.atoms.index, lambda i: scores.weights(i)[0])
        with self._running():
            return matrix.select(units, top)

    def expect(self, f: Callable[[pd.DataFrame], Any] | None = None) -> pd.Series | pd.DataFrame:
        """Each unit's posterior mean of a function of its parameters: Σ_j z_ij f(atom j).

        `f` takes `atoms`, and gives a value or a row of values for each. A true or false value
        gives a probability. Left out, the result is the shrunk parameters themselves.
        """
        labels = self._rows.labels.copy()
        if f is None:
            return pd.DataFrame(self._posterior[0], labels, list(self._model.names), copy=True)
        values = atom_values(f, self.atoms)
        with self._running():
            means, _ = self._scores.average(pd.DataFrame(values).to_numpy(float))
        if isinstance(values, pd.Series):
            return pd.Series(means[:, 0], labels, name=values.name)
        return pd.DataFrame(means, labels, values.columns)

    def predict(
        self,
        new_data: Any = None,
        *,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        threshold: float | Sequence[float] = (),
    ) -> pd.DataFrame:
        """Forecast new rows: the predictive mean `estimate` and standard deviation `sd`.

        Parameters
        ----------
        new_data
            The unit and any covariates of each row, and optionally its time. A unit that the fit
            has not seen weighs all the atoms equally. Left out, it is each unit's next row.
        level
            Adds `lower` and `upper`, a prediction interval with this coverage. Like `quantiles`,
            it takes many times longer than the mean and standard deviation alone.
        quantiles
            Adds a column such as `q0.9` for each probability.
        threshold
            Adds a column such as `p_above_10` for each value: the chance of passing it.
        """
        request, query = request_of(level, quantiles, threshold), self._query(new_data)
        with self._running():
            return query.table(forecast.predict(query.scores, query.future, request))

    def sample(
        self, new_data: Any = None, *, draws: int = 1000, seed: int | None = None
    ) -> pd.DataFrame:
        """Draws of new rows' outcomes: a row for each draw, and a column for each new row.

        Within a draw a unit's rows share one atom, and an autoregression's form one path.
        """
        query = self._query(new_data)
        seed = check_draws(draws, len(query.index), "rows", seed, self._seed)
        with self._running():
            drawn = forecast.sample(query.scores, query.future, draws, seed)[query.order]
        return pd.DataFrame(self._model.outcomes(drawn.T), columns=query.index, copy=False)

    def next_rows(self, horizon: int) -> dict[Hashable, pd.Index]:
        """Each unit's next rows, as `new_data`. With no times, they are one step apart."""
        if self._reader._events and horizon > 1:
            raise InputError(
                "A point process forecasts each unit's next event: leave horizon= out."
            )
        if len(self._rows.labels) * horizon > _MOST_ROWS:
            raise InputError(
                f"That is over {_MOST_ROWS:,} rows to forecast. Give a shorter horizon=."
            )
        return {self.unit: self._rows.labels.repeat(horizon)}

    def update(self, new_rows: Any, *, end: Any = None) -> "ArmsFit":
        """The fit to the old and new rows together. Only units with new rows are estimated again.

        All are, if the new rows change how the old ones are read: a new category, say, or the mean
        in `scale(x)`. For a point process that has an `end`, give the new one.
        """
        reader = self._reader
        if end is not None and not reader._events:
            raise InputError("end= is only for a point process.")
        likelihood = self.likelihood if end is None else reader._until(end)
        added = reader._table(new_rows, self.unit)
        table = with_rows(self._table, added, self._rows, self.unit, self.time)
        fit = replace(self, likelihood=likelihood, _table=table)._fitted(self)
        fit._rows.warn_of_repeats(since=len(self._table))
        return fit

    def backtest(self, origins: int | Sequence[Any] = 3, *, horizon: int = 1) -> Backtest:
        """Score ARMS, separate fits and complete pooling on rows that they have not seen.

        At each origin all three are refitted to the rows up to that time.

        Parameters
        ----------
        origins
            The cut-off times, or how many to take from the end of the data, `horizon` times apart.
            With no time column, 0 is each unit's last row and −1 the one before.
        horizon
            How many of each unit's next times to forecast from each origin.
        """
        horizon = check_count("horizon", horizon)
        with self._running():
            return backtest(self._reader, self._rows, self.time, self.min_rows, origins, horizon)

    def summary(self) -> Summary:
        """The likelihood, the notes, and how far each parameter is shrunk, as text."""
        units, atoms = len(self._rows.labels), self.atoms
        own = isinstance(self._reader, Own)
        facts = {
            "Method": "arms",
            "Likelihood": type(self.likelihood).__name__ if own else repr(self.likelihood),
            "Data": f"{counted(units, 'unit')}; {counted(len(self._rows.frame), 'row')}",
            "Prior": f"{len(atoms):,} atoms of equal weight",
            "Log-likelihood": f"{self.loglik:,.3f}",
        }
        return summarise(facts, self.notes, atoms, self.expect())

    def plot(
        self, ax: "Axes | None" = None, *, parameters: Sequence[Hashable] | None = None
    ) -> "Figure":
        """Each atom joined to its unit's posterior mean, for one or two `parameters`."""
        given = self._model.names[:2] if parameters is None else parameters
        names = [given] if isinstance(given, str) else list(given)
        if len(names) not in (1, 2):
            raise InputError("parameters= takes the names of one or two parameters.")
        for name in names:
            check_choice("parameter", name, self._model.names)
        return atoms_plot(self.atoms[names], self.expect()[names], ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its rows, to a file that `load` opens."""
        if isinstance(self._reader, Own):
            raise InputError(
                "A saved fit holds no code, so it cannot hold your own likelihood. Keep the rows "
                "and fit again, or pickle the fit."
            )
        super().save(path)

    def __repr__(self) -> str:
        units = counted(len(self._rows.labels), "unit")
        return f"<ArmsFit: {type(self.likelihood).__name__} on {units}>"

    @property
    def _title(self) -> str:
        return f"ARMS forecasts by {self.unit}"

    def _fitted(self, earlier: "ArmsFit | None" = None) -> "ArmsFit":
        """Fill in the estimates of a fit that no one has seen yet, reusing what is still right."""
        model, panel = self._model, self._panel
        estimates = np.full((len(panel), len(model.names)), np.nan)
        stale = np.ones(len(panel), dtype=bool)
        if earlier is not None and earlier._estimates is not None:
            before = earlier._panel
            same = np.flatnonzero(before.sizes == panel.sizes[: len(before)])
            alike = model.reads_alike(before.take(same), panel.take(same))
            if alike and earlier._model.names == model.names:
                estimates[same], stale[same] = earlier._estimates[same], False
        with self._running():
            estimates[stale] = estimate(model, panel, np.flatnonzero(stale), self.min_rows)
        object.__setattr__(self, "_estimates", estimates)
        _ = self._scores
        return self

    @property
    def _reader(self) -> BuiltIn:
        return adapted(self.likelihood)

    @cached_property
    def _rows(self) -> Rows:
        return Rows.of(self._table, self.unit, self.time)

    @cached_property
    def _model(self) -> BoundLikelihood:
        return self._reader._model(self._rows)

    @cached_property
    def _panel(self) -> Panel:
        return self._model.panel(self._rows)

    @cached_property
    def _scores(self) -> Scores:
        assert self._estimates is not None
        return Scores.of(self._model, self._panel, self._estimates, self.min_rows)

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        with self._running():
            return self._scores.average(self._scores.atoms)

    def _read(self, table: "TableFile") -> pd.DataFrame:
        return table.read_like(self._table, labels=[self.unit])

    def _query(self, new_data: Any) -> Query:
        return Query.of(new_data, self._reader, self._rows, self._scores, self.unit, self.time)

    def _running(self) -> Any:
        return (self._runtime or Runtime(self._seed)).active()
