"""The result of a rolling-origin backtest: forecasts made from the past, scored on what came."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, check_choice, counted
from mixshrink.forecasting.verdict import verdict
from mixshrink.numerics.arrays import Floats
from mixshrink.results.result import Result
from mixshrink.results.summary import Summary, lay_out, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCORES = ("brier", "crps", "log_score", "squared_error")
# Mean scores this close, relative to their size, differ only by rounding.
_TIE = 1e-12


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """Several methods' forecasts of the same observations, each scored. Lower scores are better.

    It is built from a long table with a row for each method and observation:

    ====================  ======================================================================
    `method`              The forecaster. Methods are listed in order of first appearance.
    `row`                 Identifies the observation, and so pairs the methods' forecasts.
    `unit`, `time`        Whose observation it is, and when.
    the scores            Any of `brier`, `crps`, `log_score` and `squared_error`.
    `chance`, `event`     Optional: the chance given to an event, and whether it came (1 or 0).
    `pit`                 Optional: the forecast's distribution function at the observation.
    ====================  ======================================================================

    Other columns, such as `observed` and `estimate`, are kept.

    Examples
    --------
    >>> import pandas as pd
    >>> scored = {"method": ["a", "a", "b", "b"], "row": [0, 1, 0, 1], "unit": ["x", "y"] * 2}
    >>> test = Backtest(pd.DataFrame(scored).assign(time=1, brier=[0.1, 0.3, 0.2, 0.4]))
    >>> test.scores()
            n  brier
    method
    a       2    0.2
    b       2    0.3
    >>> float(test.wins().loc["a", "b"])
    100.0
    """

    _forecasts: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def forecasts(self) -> pd.DataFrame:
        """The long table of scored forecasts."""
        return self._forecasts.copy()

    def scores(self, *, by: str | None = None, common: bool = False) -> pd.DataFrame:
        """Each method's mean scores, and the number `n` of observations that it forecast.

        Parameters
        ----------
        by
            "unit" or "time", for a row for each method and unit or time.
        common
            Use only the observations that every method forecast. Where `n` differs between
            methods, that makes their scores comparable.
        """
        check_choice("grouping", by, (None, "unit", "time"))
        table = self._forecasts
        if common:
            table = table[table.groupby("row")["row"].transform("size") == len(self._methods)]
        keys = ["method"] if by is None else ["method", by]
        groups = table.groupby(keys, sort=False, observed=True)
        means = groups[self._scores].mean()
        means.insert(0, "n", groups.size())
        return means.set_axis(means.index.astype(str)) if by is None else means

    def wins(self, score: str | None = None) -> pd.DataFrame:
        """The percentage of units at which the row's method beats the column's.

        This is Table 6 of Brentnall, Crowder and Hand's ARMS paper. Each pair is compared by its
        mean `score` on the observations that both forecast. A tie is a win for neither. The
        default score is the first that `scores()` lists.
        """
        score = self._scores[0] if score is None else score
        check_choice("score", score, self._scores)
        values, unit = self._side_by_side(score)
        shares = [[_share_won(mine, other, unit) for other in values] for mine in values]
        return pd.DataFrame(shares, pd.Index(self._methods, name="method"), self._methods)

    @property
    def verdict(self) -> str:
        """Which method did best and by how much, in plain words. It goes by the CRPS, if any."""
        return verdict(self._forecasts, "crps" if self._has("crps") else self._scores[0])

    def plot(self, ax: "Axes | None" = None, *, methods: list[str] | None = None) -> "Figure":
        """A reliability plot of `methods` (by default the first four).

        It shows how often the event came against the chance that it was given. With no event, it
        shows how often the observation fell below each forecast quantile.
        """
        from mixshrink.plots import reliability

        chosen = [methods] if isinstance(methods, str) else methods or self._methods[:4]
        for name in chosen:
            check_choice("method", name, self._methods)
        table = self._forecasts
        parts = {name: table[table["method"] == name] for name in chosen}
        if self._has("chance") and self._has("event"):
            pairs = {k: v[["chance", "event"]].dropna().to_numpy(float) for k, v in parts.items()}
            return reliability.event_plot(pairs, ax)
        if self._has("pit"):
            levels = {name: part["pit"].dropna().to_numpy(float) for name, part in parts.items()}
            return reliability.quantile_plot(levels, ax)
        raise InputError("These forecasts give neither chances nor quantiles, so there is no plot.")

    def summary(self) -> Summary:
        """The scores, the wins and the verdict as text."""
        scores = self.scores().to_string(float_format="{:.5g}".format)
        wins = self.wins().to_string(float_format="{:.0f}".format)
        tables = {
            "Mean scores (lower is better)": scores,
            f"Percentage of units where the row beats the column on {self._scores[0]}": wins,
        }
        text = lay_out({}, [f"Backtest of {self._extent()}", *self.notes], tables)
        return Summary(f"{text}\n\n{wrapped(self.verdict)}")

    def __repr__(self) -> str:
        return f"<Backtest of {self._extent()}>"

    @property
    def _methods(self) -> list[str]:
        return list(self._forecasts["method"].unique())

    @property
    def _scores(self) -> list[str]:
        return [name for name in _SCORES if self._has(name)]

    def _has(self, name: str) -> bool:
        return name in self._forecasts and bool(self._forecasts[name].notna().any())

    def _extent(self) -> str:
        methods, rows, units, times = self._forecasts[["method", "row", "unit", "time"]].nunique()
        return (
            f"{counted(methods, 'method')} on {counted(rows, 'observation')} "
            f"({counted(units, 'unit')}, {counted(times, 'time')})"
        )

    def _side_by_side(self, score: str) -> tuple[Floats, Floats]:
        """The scores as methods × observations, NaN where not forecast, and each one's unit."""
        table = self._forecasts
        (method, methods), (row, rows) = pd.factorize(table["method"]), pd.factorize(table["row"])
        values = np.full((len(methods), len(rows)), np.nan)
        values[method, row] = table[score]
        unit = np.empty(len(rows), int)
        unit[row] = pd.factorize(table["unit"])[0]
        return values, unit


def _share_won(mine: Floats, other: Floats, unit: Floats) -> float:
    both = ~(np.isnan(mine) | np.isnan(other))
    if not both.any():
        return np.nan
    met = np.bincount(unit[both]) > 0
    ours, theirs = (np.bincount(unit[both], scores[both])[met] for scores in (mine, other))
    return 100 * float(np.mean((ours < theirs) & ~np.isclose(ours, theirs, rtol=_TIE, atol=0)))
