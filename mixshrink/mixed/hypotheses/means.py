"""Marginal means and slopes, and comparisons between them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mixshrink.data.labels import locate_known
from mixshrink.errors import InputError, check_choice, warn
from mixshrink.mixed.hypotheses import multiplicity, scales
from mixshrink.mixed.hypotheses.grid import Cells, Grid, printed
from mixshrink.mixed.hypotheses.sampling import Sampling
from mixshrink.mixed.hypotheses.scales import Scaled
from mixshrink.numerics.arrays import Bools, Floats, Ints

MAX_COMPARISONS = 20_000
_UNSEEN = 1e-6
ADJUSTED = {
    "tukey": "Tukey's method",
    "dunnett": "Dunnett's method",
    "holm": "Holm's method, and intervals by Bonferroni's",
    "bonferroni": "Bonferroni's method",
}


class Margin(NamedTuple):
    """Which means: the `names` within each level of `by`, or there the slope in a number."""

    names: str | Sequence[str] | None
    by: str | Sequence[str] | None = None
    at: Mapping[str, Any] | None = None
    scale: str = "link"
    slope: str | None = None


def means(sampling: Sampling, margin: Margin, level: float) -> pd.DataFrame:
    check_choice("scale", margin.scale, ("link", "response"))
    found = _Means(sampling, margin)
    scaled, missing = found.scaled, _is_unseen(found.unseen)
    estimate = pd.Series(np.where(missing, np.nan, scaled.value), found.index)
    table = sampling.table(estimate, scaled.rows, level)
    if margin.slope is None:
        with np.errstate(all="ignore"):
            sd = table["sd"].to_numpy() / np.abs(scaled.slope)
            reach = stdtrit(table["df"].to_numpy(), (1 + level) / 2) * np.nan_to_num(sd, nan=np.inf)
            ends = np.sort([scaled.undo(scaled.eta + way * reach) for way in (-1, 1)], axis=0)
        table = table.assign(lower=ends[0], upper=ends[1]).drop(columns=["statistic", "p"])
    table.loc[missing] = np.nan
    return _noted(table[found.exists], found.notes)


class Comparison(NamedTuple):
    """All pairs or each less a `control`, of the means or of their changes from a `baseline`."""

    adjust: str = "tukey"
    control: Any = None
    baseline: Any = None


def comparisons(
    sampling: Sampling, margin: Margin, which: Comparison, level: float
) -> pd.DataFrame:
    adjust, control, baseline = which
    check_choice("scale", margin.scale, ("link", "response", "ratio"))
    check_choice("adjustment", adjust, multiplicity.ADJUSTMENTS)
    ratio = margin.scale == "ratio"
    base = scales.log_base(sampling.fit) if ratio else 1.0
    if adjust == "dunnett" and control is None:
        raise InputError("Dunnett's method compares with one level. Name that control.")
    adjust = "dunnett" if adjust == "tukey" and control is not None else adjust
    found = _Means(sampling, margin._replace(scale="link") if ratio else margin)
    if baseline is not None:
        found.measure_from(baseline)
    first, second = found.pairs(control)
    rows = base * (found.scaled.rows[first] - found.scaled.rows[second])
    missing = _is_unseen(found.unseen_in_difference(first, second))
    difference = base * (found.scaled.value[first] - found.scaled.value[second])
    # A change from the baseline is the same at every level, if the model has no interaction.
    size = np.abs(found.scaled.rows).max(initial=0)
    if len(rows) and np.abs(rows).max() <= 1e-9 * size:
        raise InputError(
            "The model makes all these differences 0. Add the interaction to the formula."
        )
    index = found.labels(first, second, " / " if ratio else " - ")
    table = sampling.table(pd.Series(np.where(missing, np.nan, difference), index), rows, level)
    table.loc[missing] = np.nan
    largest = _adjust(table, first // found.size, rows, sampling, adjust, level)
    if ratio:
        with np.errstate(over="ignore"):
            ends = np.exp(table[["estimate", "lower", "upper"]])
        table = table.assign(**ends, sd=table["sd"] * ends["estimate"])
    table.attrs["adjustment"] = adjust = adjust if largest > 1 else "none"
    if adjust != "none":
        within = f", within each {' and '.join(found.by)}" * (
            len(table) > largest and bool(found.by)
        )
        what = "P-values" if adjust == "holm" else "P-values and intervals"
        found.notes.append(f"{what} are adjusted by {ADJUSTED[adjust]}{within}.")
    return _noted(table, found.notes)


def _adjust(
    table: pd.DataFrame, families: Ints, rows: Floats, sampling: Sampling, name: str, level: float
) -> int:
    """Widen the intervals and raise the p-values in place. Gives the size of the largest family."""
    p, reach, largest = table["p"].to_numpy(copy=True), np.zeros(len(table)), 0
    t, df = table["statistic"].to_numpy(), table["df"].to_numpy()
    for family in np.unique(families[tested := np.isfinite(p)]):
        own, count = tested & (families == family), int(np.sum(families == family))
        correlation = partial(_correlation, rows[own], sampling.covariance)
        p[own], reach[own] = multiplicity.adjusted(name, count, t[own], df[own], correlation, level)
        largest = max(largest, count)
    table["p"], reach = p, reach * table["sd"].to_numpy()
    table["lower"], table["upper"] = table["estimate"] - reach, table["estimate"] + reach
    return largest


def _correlation(rows: Floats, covariance: Floats) -> Floats:
    covariance = rows @ covariance @ rows.T
    sd = np.sqrt(covariance.diagonal())
    return covariance / sd / sd[:, None]


class _Means:
    """The cells of a margin. Each run of `size` of them shares its levels of `by`."""

    def __init__(self, sampling: Sampling, margin: Margin) -> None:
        self._fit, self._scale = sampling.fit, margin.scale
        self.grid = grid = Grid(sampling.fit.model, margin.at)
        self.names, self.by = ([*map(grid.name, listed(n))] for n in (margin.names, margin.by))
        # As in R, the first name changes fastest.
        crossed = [*self.by[::-1], *self.names[::-1]]
        if len(set(crossed)) < len(crossed):
            raise InputError(f"A predictor is named twice: {', '.join(crossed)}.")
        grid.vary(crossed)
        if margin.slope is None:
            cells = grid.cells(crossed)
            self.scaled, self.unseen = self._scaled(cells), cells.unseen
        else:
            cells = self._differentiate(grid.name(margin.slope), crossed)
        self.index, self.exists = cells.index, cells.exists
        self.size = int(np.prod([len(grid.values[name]) for name in self.names]))
        self.notes = grid.notes(crossed) + self._scale_notes()

    @property
    def is_curved(self) -> bool:
        return self._scale == "response" and scales.is_curved(self._fit)

    def measure_from(self, baseline: Any) -> None:
        """Take from each cell the one that has this level of the first of `by`."""
        if not self.by or pd.api.types.is_list_like(baseline):
            raise InputError("The baseline is one level of the predictor in by, such as a visit.")
        name = self.by[0]
        levels, cells = self.grid.values[name], np.arange(len(self.index))
        steps = cells // self.size % len(levels) - locate_known(
            levels, baseline, f"level of {name}"
        )
        start, scaled = cells - steps * self.size, self.scaled
        self.scaled = scaled._replace(
            value=scaled.value - scaled.value[start], rows=scaled.rows - scaled.rows[start]
        )
        self.unseen = self.unseen_in_difference(cells, start)
        self.exists = self.exists & self.exists[start] & (steps != 0)
        self.notes.append(f"These compare the changes from {name} = {baseline}.")

    def unseen_in_difference(self, first: Ints, second: Ints) -> Floats:
        """A difference can be known though neither mean is, but only where the model is linear."""
        parts = self.unseen[first], self.unseen[second]
        return np.hstack(parts) if self.is_curved else parts[0] - parts[1]

    def pairs(self, control: Any) -> tuple[Ints, Ints]:
        """The cells of each comparison: earlier less later, or each less the control."""
        if self.size < 2:
            name = self.names[0] if self.names else "x"
            raise InputError(
                f"There is nothing to compare, as {name} has one value here. For a number, choose "
                f'values, as in at={{"{name}": [0, 1]}}, or ask for its slope.'
            )
        starts = np.arange(0, len(self.index), self.size)[:, None]
        count = len(starts) * (self.size - 1) * (self.size if control is None else 2) // 2
        if count > MAX_COMPARISONS:
            raise InputError(
                f"That is {count:,} comparisons, and the limit is {MAX_COMPARISONS:,}. Compare "
                "with a control, or choose fewer levels with at."
            )
        first, second = np.triu_indices(self.size, 1)
        if control is not None:
            if len(self.names) > 1 or pd.api.types.is_list_like(control):
                raise InputError("control takes one level of one factor. Put other factors in by.")
            name = self.names[0]
            place = locate_known(self.grid.values[name], control, f"level of {name}")[0]
            first, second = np.delete(np.arange(self.size), place), np.full(self.size - 1, place)
        first, second = (starts + first).ravel(), (starts + second).ravel()
        both = self.exists[first] & self.exists[second]
        return first[both], second[both]

    def labels(self, first: Ints, second: Ints, sign: str) -> pd.Index:
        parts = [printed(self.index.get_level_values(name)) for name in self.names]
        cells = [" ".join(part) for part in zip(*parts, strict=True)]
        contrasts = [cells[i] + sign + cells[k] for i, k in zip(first, second, strict=True)]
        levels = [self.index.get_level_values(name)[first] for name in self.by[::-1]]
        index = pd.Index(contrasts, name="contrast")
        return pd.MultiIndex.from_arrays([*levels, index]) if levels else index

    def _scaled(self, cells: Cells) -> Scaled:
        to_scale = scales.on_link_scale if self._scale == "link" else scales.on_response_scale
        return to_scale(self._fit, cells)

    def _differentiate(self, name: str, crossed: list[str]) -> Cells:
        """Set each cell's value to its slope, by a central difference. Dates count in days."""
        if name in self.grid.factors or self.grid.steps(name) is not None:
            raise InputError(
                f"{name} is a factor here, so it has no slope. Compare its levels instead."
            )
        levels = self.grid.levels(name)
        step = (levels[-1] - levels[0]) * 1e-5 if len(levels) > 1 else 1e-5
        if levels.inferred_type.startswith(("date", "timedelta")):
            step = max(pd.Timedelta(step).round("ms"), pd.Timedelta(milliseconds=1))
            length = 2 * step / pd.Timedelta(days=1)
        else:
            # A power of 2 is added without rounding, however far the number is from 0.
            step = 2.0 ** np.round(np.log2(float(step)))
            length = 2 * step
        cells = [self.grid.cells(crossed, (name, way * step)) for way in (1, -1)]
        up, down = map(self._scaled, cells)
        value, rows = (up.value - down.value) / length, (up.rows - down.rows) / length
        self.scaled, self.unseen = up._replace(value=value, rows=rows), cells[0].unseen
        if not self.is_curved:
            self.unseen = (cells[0].unseen - cells[1].unseen) * 1e4
        return cells[0]

    def _scale_notes(self) -> list[str]:
        fit, problem = self._fit, self._fit.model.problem
        if self.is_curved:
            return ["Transformed back to the response scale, for a group whose effects are 0."]
        if fit.family is None:
            return []
        apart = ", leaving out the excess zeros" * (problem.zero_inflation is not None)
        return [f"Computed on the {problem.link_name} scale{apart}."]


def listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def _is_unseen(unseen: Floats) -> Bools:
    return np.abs(unseen).max(axis=1, initial=0) > _UNSEEN


def _noted(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    missing = table.index[table["estimate"].isna()]
    if len(missing):
        labels = [", ".join(map(str, row if isinstance(row, tuple) else [row])) for row in missing]
        notes.append(
            "These cannot be estimated, as they need a combination of predictors that no row has: "
            f"{'; '.join(labels[:8])}{'; …' * (len(labels) > 8)}."
        )
        warn(notes[-1])
    table.insert(2, "df", table.pop("df"))
    table.attrs["notes"] = notes
    return table
