"""Which means a reader wants to see, and in what order, when the user names none or only some."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate, locate_known, spelt
from mixshrink.errors import InputError, unknown
from mixshrink.formula.factors import Factor
from mixshrink.mixed.hypotheses import scales
from mixshrink.mixed.hypotheses.grid import Grid, printed
from mixshrink.mixed.hypotheses.means import Margin, listed, means
from mixshrink.mixed.hypotheses.sampling import Sampling
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import MixedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CROSSED = 3
_FEW_VALUES, _CURVE = 12, 60
_TIME = re.compile(
    r"visit|time|hour|day|week|month|year|period|session|wave|occasion|phase|baseline|\bpre\b|before",
    re.IGNORECASE,
)


class Focus(NamedTuple):
    """The levels of `names` are compared within those of `by`."""

    grid: Grid
    names: list[str]
    by: list[str]
    at: Mapping[str, Any]
    control: Any = None

    @property
    def numbers(self) -> list[str]:
        """Those of its predictors that the model does not take as a few levels."""
        return [name for name in (*self.names, *self.by) if not _is_discrete(self.grid, name)]

    def margin(self, scale: str, slope: str | None = None) -> Margin:
        """Each number is at its values if those are few, and otherwise at its quartiles."""
        names, by = ([name for name in part if name != slope] for part in (self.names, self.by))
        usual = {name: self._values(name, len(names + by) < 3) for name in (*names, *by)}
        return Margin(names, by, usual | dict(self.at), scale, slope)

    def count(self, names: list[str]) -> int:
        """How many combinations of these the tables have."""
        at = self.margin("link").at or {}
        return math.prod(len(at[name]) for name in names)

    def interacts_with(self, name: str) -> bool:
        return any({name, self.names[0]} <= set(term) for term in self.grid.terms)

    def baseline(self, given: Any) -> Any:
        """Where groups are followed over visits, the visit that their changes are measured from."""
        if not self.by or not self.interacts_with(name := self.by[0]):
            return None
        levels, model = (self.margin("link").at or {})[name], self.grid.model
        if given is not None:
            return levels[locate_known(levels, given, f"level of {name}")[0]]
        followed = _varies_within(model, name) and not _varies_within(model, self.names[0])
        is_time = name in (model.structure.time_columns if model.structure else ())
        is_time = is_time or bool(_TIME.search(f"{name} {levels[0]}"))
        are_visits = followed and is_time and name not in self.numbers and len(levels) > 1
        return levels[0] if are_visits else None

    def figure(self, sampling: Sampling, scale: str, level: float, ax: "Axes | None") -> "Figure":
        """A number runs along the axis if there is one, and otherwise the first of `by`."""
        from mixshrink.plots.means import means_plot

        along = (self.numbers or self.by or self.names)[0]
        others = [name for name in (*self.names, *self.by) if name != along]
        at = {name: self._values(name, False) for name in others}
        levels = self.grid.levels(along)
        if along not in self.numbers or len(levels) <= _FEW_VALUES:
            at[along] = self._values(along, True)
        else:
            at[along] = _spread_over(levels[[0, -1]], np.linspace(0, 1, _CURVE))
        table = means(sampling, Margin(along, others, at | dict(self.at), scale), level)
        labels = [
            values if name == along and name in self.numbers else pd.Index(printed(values))
            for name in table.index.names
            for values in [table.index.get_level_values(name)]
        ]
        table.index = pd.MultiIndex.from_arrays(labels, names=table.index.names)
        return means_plot(table, quantity(sampling.fit, scale), level, ax)

    def _values(self, name: str, all_if_few: bool) -> pd.Index:
        levels = self.grid.levels(name)
        if (steps := self.grid.steps(name)) is not None:
            return steps
        if _is_discrete(self.grid, name):
            return in_reading_order(self.grid.model, name, levels)
        if len(levels) <= (_FEW_VALUES if all_if_few else 4):
            return levels
        quartiles = _spread_over(self.grid.model.problem.data[name], np.array([0.25, 0.5, 0.75]))
        if quartiles.dtype.kind != "f" or len(quartiles) < 2:
            return quartiles
        return quartiles.round(1 - int(np.floor(np.log10(np.diff(quartiles).min()))))


def foci(model: MixedModel, factor: Any, by: Any, at: Any, control: Any = None) -> list[Focus]:
    """What was named, or else each term that is in no interaction: the widest, and factors, first.

    `control` is a level, or a dictionary of factors and their levels.
    """
    grid = Grid(model, at)
    at = {grid.name(name): grid.values[grid.name(name)] for name in at or {}}
    names, by = ([grid.name(name) for name in listed(given)] for given in (factor, by))
    controls = _controls(grid, control, names)
    if names:
        return [Focus(grid, names, by, at, controls.get(names[0]))]
    terms = [term for term in grid.terms if 0 < len(term) <= _MOST_CROSSED]
    widest = {frozenset(t): t for t in terms if not any(set(t) < set(other) for other in terms)}
    found = []
    for term in widest.values():
        # A treatment is given to whole units, and is compared at each of their visits.
        own = sorted(
            (name for name in term if name not in by),
            key=lambda n: (not _is_discrete(grid, n), n not in controls, _varies_within(model, n)),
        )
        if own:
            found.append(Focus(grid, own[:1], [*own[1:], *by], at, controls.get(own[0])))
    return sorted(found, key=lambda f: (f.control is None, -len(f.by), len(f.numbers)))


def first_focus(model: MixedModel, factor: Any, by: Any, at: Any, control: Any = None) -> Focus:
    if not (found := foci(model, factor, by, at, control)):
        raise InputError("This model has no predictor whose means could be shown.")
    return found[0]


def comparison_scale(fit: Inference) -> str:
    """Ratios where the model is one of ratios, and otherwise differences of the means."""
    return "ratio" if scales.has_ratios(fit) else "response"


def quantity(fit: Inference, scale: str) -> str:
    """What the marginal means are means of."""
    problem, response = fit.model.problem, fit.model.formula.response
    if scale == "link":
        return response.title if fit.family is None else f"Mean on the {problem.link_name} scale"
    if problem.family in ("binomial", "beta_binomial"):
        return "Probability"
    if problem.family == "ordinal":
        return f"Mean category of {response.title}"
    own = scales.modelled_response(fit)
    return f"Mean {own.title}" if own is response else f"{own.title} (transformed back)"


def in_reading_order(model: MixedModel, name: str, levels: pd.Index) -> pd.Index:
    """Text that is merely alphabetical goes in the order in which every unit met it.

    Failing that, the numbers in it count by their value, so that Week 4 comes before Week 12.
    """
    if levels.inferred_type != "string" or not levels.equals(Factor.of(pd.Series(levels)).levels):
        return levels
    codes, units = Factor.of(model.problem.data[name]).codes, _units(model)
    order = np.argsort(units, kind="stable")
    moves = (np.diff(units[order]) == 0) & (np.diff(codes[order]) != 0)
    met = pd.unique(codes[np.argsort(-np.bincount(units)[units], kind="stable")])
    if moves.sum() >= 2 * len(levels) and (np.diff(np.argsort(met)[codes[order]])[moves] > 0).all():
        return levels[met]
    return in_natural_order(levels)


def in_natural_order(levels: pd.Index) -> pd.Index:
    keys = [re.sub(r"\d+", lambda n: n[0].zfill(20), text.casefold()) for text in spelt(levels)]
    return levels[np.argsort(np.array(keys, object), kind="stable")]


def _controls(grid: Grid, control: Any, names: list[str]) -> dict[str, Any]:
    if isinstance(control, Mapping | None):
        return {grid.name(name): level for name, level in (control or {}).items()}
    factors = names or [name for name in grid.names if _is_discrete(grid, name)]
    for name in factors:
        if locate(grid.levels(name), pd.Index([control], dtype=object))[0] >= 0:
            return {name: control}
    raise unknown(
        "level", control, [level for name in factors for level in spelt(grid.levels(name))]
    )


def _is_discrete(grid: Grid, name: str) -> bool:
    return name in grid.factors or len(grid.levels(name)) <= 2 or grid.steps(name) is not None


def _units(model: MixedModel) -> np.ndarray:
    """Each row's unit of correlation, or else its finest group."""
    for levels in (model.structure and model.structure.units, *model.groupings):
        if levels:
            return levels.codes
    return np.arange(len(model.y))


def _varies_within(model: MixedModel, name: str) -> bool:
    units = _units(model)
    pairs = pd.DataFrame({"unit": units, "level": Factor.of(model.problem.data[name]).codes})
    return bool(len(pairs.drop_duplicates()) > units.max() + 1)


def _spread_over(values: Any, shares: np.ndarray) -> pd.Index:
    values = pd.Series(values)
    if pd.api.types.infer_dtype(values).startswith("date"):
        values = pd.to_datetime(values)
    elif values.dtype.kind != "m":
        values = values.astype(float)
    return pd.Index(values.quantile(shares).unique())
