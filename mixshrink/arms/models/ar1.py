"""y_t = μ + φ (y_{t−1} − μ) + ε_t, with ε_t ~ N(0, σ²), and each unit's own μ, φ and σ.

After g steps the mean is μ + φ^g (y − μ), and the variance is σ² (1 − φ^2g) / (1 − φ²). That one
formula serves for a gap in the series, for a forecast, and with g = ∞ for the first value.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.models.base import (
    BoundLikelihood,
    BuiltIn,
    Thin,
    check_column,
    check_number,
    maximise_each,
)
from mixshrink.arms.models.regression import gaussian_thin
from mixshrink.errors import InputError
from mixshrink.forecasting import predictive
from mixshrink.numerics.arrays import Bools, Floats

_GRID = np.linspace(-3.8, 3.8, 20)
"""Of atanh φ, so |φ| ≤ 0.999."""

_MOST_GAPS = 12


@dataclass(frozen=True)
class AR1(BuiltIn):
    """A stationary autoregression for each unit: `mean`, `phi`, and the innovations' `sd`.

    The atoms maximise the exact likelihood. Gaps in a series are allowed for.

    Parameters
    ----------
    value
        The series' column. Without `time=` its rows are one step apart.
    step
        The length of one step, in days if the times are dates. By default it is the commonest
        gap. Every gap is rounded to whole steps, so monthly dates work.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"unit": list("aaaaabbbbb"), "y": [1, 2, 3, 3, 4, 5, 1, 6, 2, 4]}
    >>> fit = ms.fit_arms(data, unit="unit", likelihood=ms.likelihoods.AR1("y"))
    >>> (fit.atoms["phi"] > 0).tolist()
    [True, False]
    """

    _measures = True
    value: Hashable
    step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_column(self.value)
        if self.step is not None:
            check_number("step", self.step)

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        return (self.value,)

    def _model(self, rows: Rows) -> BoundLikelihood:
        if not rows.timed:
            return _Series(self.value, 1.0)
        gaps = np.diff(rows.time)[np.diff(rows.codes) == 0]
        # Single precision makes gaps equal that differ only by the rounding of the times.
        lengths, counts = np.unique(gaps[gaps > 0].astype(np.float32), return_counts=True)
        commonest = float(lengths[counts.argmax()]) if len(lengths) else 1.0
        return _Series(self.value, self.step or commonest)


class _Series(BoundLikelihood):
    """`x` holds the value to go from, the steps since then, and the time."""

    names = ("mean", "phi", "sd")

    def __init__(self, value: Hashable, step: float) -> None:
        self.value, self.step = value, step

    def panel(self, rows: Rows) -> Panel:
        y, first = rows.numbers(self.value), rows.starts[:-1]
        previous, steps = np.roll(y, 1), np.rint((rows.time - np.roll(rows.time, 1)) / self.step)
        previous[first], steps[first] = y[first], np.inf
        rule = f"is less than a step ({self.step:g}) after the one before"
        _refuse(rows, steps < 1, rule, "Keep one row for each time, or give a shorter step=.")
        return Panel(rows.starts, y, np.column_stack([previous, steps, rows.time]))

    def future(self, rows: Rows, history: Panel) -> Panel:
        """Here the last column counts steps from the unit's first new row, for drawing paths."""
        ahead = Panel(rows.starts, rows.numbers(self.value), None)
        seen = history.sizes > 0
        value, time = np.zeros(len(history)), np.full(len(history), -np.inf)
        last = history.starts[1:][seen] - 1
        value[seen], time[seen] = history.y[last], history.x[last, 2]
        if rows.timed:
            steps = np.rint((rows.time - ahead.each_row(time)) / self.step)
            along = np.rint((rows.time - ahead.each_row(rows.time[rows.starts[:-1]])) / self.step)
            fix = "Forecast later times, or use backtest to score past ones."
            _refuse(rows, steps < 1, "is not after the unit's last observation", fix)
        else:
            steps, along = np.where(ahead.each_row(seen), rows.time + 1, np.inf), rows.time
        along = np.where(np.isfinite(steps), steps, along)
        return Panel(rows.starts, ahead.y, np.column_stack([ahead.each_row(value), steps, along]))

    def estimate(self, panel: Panel) -> Floats:
        origin = panel.y[panel.starts[:-1]]
        y, previous = (values - panel.each_row(origin) for values in (panel.y, panel.x[:, 0]))
        steps = panel.x[:, 1]
        unusual = np.flatnonzero(steps != 1)

        def profile(point: Floats) -> tuple[Floats, Floats, Floats]:
            """For a given φ, μ and σ² follow by weighted least squares."""
            kept = panel.each_row(np.tanh(point))
            weight = np.ones(len(kept))
            kept[unusual], spread = _after(kept[unusual], steps[unusual])
            weight[unusual] = 1 / spread
            fresh, pull = y - kept * previous, 1 - kept
            mean = panel.sums(weight * pull * fresh) / panel.sums(weight * pull * pull)
            variance = panel.sums(weight * (fresh - pull * panel.each_row(mean)) ** 2) / panel.sizes
            with np.errstate(divide="ignore"):
                return panel.sums(np.log(weight)) - panel.sizes * np.log(variance), mean, variance

        point = maximise_each(lambda point: profile(point)[0], _GRID, len(panel), 32)
        _, mean, variance = profile(point)
        usable = (variance > 0) & (panel.sizes > 2)
        return np.where(usable, [origin + mean, np.tanh(point), np.sqrt(variance)], np.nan).T

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> predictive.Normal:
        mean, phi, sd = atoms.T
        steps, codes = np.unique(future.x[:, 1], return_inverse=True)
        kept, spread = _after(phi, steps[:, None])
        centre = mean + kept[codes] * (future.x[:, :1] - mean)
        return _Paths(centre, (sd * np.sqrt(spread))[codes], atoms, future.x[:, 2])

    def thin(self, panel: Panel, atoms: Floats) -> Thin | None:
        """The rows with each length of gap make a regression on the value before."""
        gaps = np.unique(panel.x[:, 1])
        if not 0 < len(gaps) <= _MOST_GAPS:
            return None
        (mean, phi, sd), centre = atoms.T, np.median(atoms[:, 0])
        x, parts = np.column_stack([np.ones(len(panel.y)), panel.x[:, 0] - centre]), []
        for gap in gaps:
            kept, spread = _after(phi, gap)
            slopes = np.column_stack([(1 - kept) * (mean - centre), kept])
            rows = 1.0 * (panel.x[:, 1] == gap)
            parts.append(gaussian_thin(panel, rows, x, panel.y - centre, slopes, sd * spread**0.5))
        statistics, natural, _ = zip(*parts, strict=True)
        return Thin(np.hstack(statistics), np.vstack(natural), cancels=True)


def _after(phi: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The share of a deviation that is left after some steps, and the variance added over σ²."""
    kept = phi**steps
    return kept, (1 - kept * kept) / (1 - phi * phi)


def _refuse(rows: Rows, bad: Bools, rule: str, fix: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        unit = rows.labels[rows.codes[first]]
        raise InputError(f"The time of row {rows.frame.index[first]} (unit {unit}) {rule}. {fix}")


@dataclass(frozen=True, eq=False)
class _Paths(predictive.Normal):
    atoms: Floats
    along: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        _, phi, sd = self.atoms.T
        noise = rng.standard_normal(self.mean.shape)
        noise[0] *= self.sd[0]
        for row, steps in enumerate(np.diff(self.along), 1):
            kept, spread = _after(phi, steps)
            noise[row] = kept * noise[row - 1] + sd * np.sqrt(spread) * noise[row]
        return self.mean + noise
