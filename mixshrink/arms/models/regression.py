"""y = x · β + ε, with ε ~ N(0, σ²), and each unit's own β and σ."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.models.base import BoundLikelihood, BuiltIn, Shortcut, Thin, check_column
from mixshrink.errors import InputError, warn
from mixshrink.forecasting import predictive
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import thread_map, tiles
from mixshrink.results.request import Request

if TYPE_CHECKING:
    from mixshrink.formula import Design

MAX_COEFFICIENTS = 30


@dataclass(frozen=True)
class Normal(BuiltIn):
    """Measurements with each unit's own `mean` and `sd`: its sample mean and standard deviation.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"unit": list("aaabbb"), "y": [1, 2, 3, 2, 4, 6]}
    >>> ms.fit_arms(data, unit="unit", likelihood=ms.likelihoods.Normal("y")).atoms
          mean   sd
    unit
    a      2.0  1.0
    b      4.0  2.0
    """

    _measures = True
    value: Hashable

    def __post_init__(self) -> None:
        check_column(self.value)

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        return (self.value,)

    def _model(self, rows: Rows) -> BoundLikelihood:
        return _Gaussian(self.value, None, rows)


@dataclass(frozen=True)
class WithCovariates(BuiltIn):
    value: Hashable
    covariates: str = "1"

    def __post_init__(self) -> None:
        check_column(self.value)
        if not isinstance(self.covariates, str):
            raise InputError('covariates= takes a formula as text, such as "day + log(dose)".')
        if self.value in self._covariates:
            raise InputError(f"{self.value!r} is the outcome, so it cannot be a covariate too.")

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        return (self.value,)

    @property
    def _covariates(self) -> tuple[Hashable, ...]:
        from mixshrink.formula import columns_of

        return columns_of(self.covariates)

    def _design(self, rows: Rows) -> "Design":
        from mixshrink.formula import Design

        design = Design.fit(self.covariates, rows.frame)
        if not 0 < len(design.names) <= MAX_COEFFICIENTS:
            raise InputError(
                f"The formula gives each unit {len(design.names)} coefficients, and ARMS takes "
                f"from 1 to {MAX_COEFFICIENTS}. For more, use a mixed model: lmer or glmer."
                + "".join(
                    f" Column {name!r} holds text, so each value is a category. If it holds dates "
                    "or numbers, convert it with pandas.to_datetime or pandas.to_numeric."
                    for name, values in rows.frame[list(self._covariates)].items()
                    if values.dtype.kind == "O" and values.nunique() >= MAX_COEFFICIENTS
                )
            )
        if design.dropped:
            warn(f"Left out {', '.join(design.dropped)}: a combination of the other covariates.")
        return design


@dataclass(frozen=True)
class Linear(WithCovariates):
    """A regression for each unit: its least-squares coefficients, and its residual `sd`.

    Parameters
    ----------
    value
        The outcome's column.
    covariates
        The right side of a formula, such as `"day"` for a trend. Each must vary within units.

    Examples
    --------
    >>> import mixshrink as ms
    >>> data = {"unit": list("aaaabbbb"), "day": [0, 1, 2, 3] * 2, "y": [0, 2, 2, 4, 1, 0, 2, 1]}
    >>> fit = ms.fit_arms(data, unit="unit", likelihood=ms.likelihoods.Linear("y", "day"))
    >>> fit.atoms["day"].round(2).tolist()
    [1.2, 0.2]
    """

    _measures = True

    def _model(self, rows: Rows) -> BoundLikelihood:
        return _Gaussian(self.value, self._design(rows), rows)


class Regression(BoundLikelihood):
    """What linear and logistic regression share: the model matrix. No design is an intercept."""

    def __init__(self, value: Hashable, design: "Design | None") -> None:
        self.value, self.design = value, design
        self.names = ("mean",) if design is None else design.names
        self.intercept = design is None or design.names[0] == "(Intercept)"

    def panel(self, rows: Rows) -> Panel:
        return Panel(rows.starts, rows.numbers(self.value), self._matrix(rows.frame))

    def _matrix(self, frame: pd.DataFrame) -> Floats:
        if self.design is None:
            return np.ones((len(frame), 1))
        return np.ascontiguousarray(self.design.matrix(frame))

    def from_first_row(self, stack: Floats) -> tuple[Floats, Floats]:
        """Units × rows × columns, less each unit's first row if an intercept can take that up."""
        origin = stack[:, 0] * self.intercept
        origin[:, 0] = 0
        return stack - origin[:, None], origin


def independent(triangle: Floats, stack: Floats) -> Bools:
    """For each unit and column: is it more than a combination of earlier ones, and rounding?"""
    noise = 1e-11 * np.linalg.norm(triangle, axis=1) + 2e-15 * np.linalg.norm(stack, axis=1)
    return np.abs(np.diagonal(triangle, axis1=1, axis2=2)) > noise


class _Gaussian(Regression):
    def __init__(self, value: Hashable, design: "Design | None", rows: Rows) -> None:
        super().__init__(value, design)
        self.names = (*self.names, "residual sd" if "sd" in self.names else "sd")
        some = rows.frame.iloc[:: 1 + len(rows.frame) // 1000]
        self._centre = np.median(self._matrix(some), axis=0) * self.intercept
        self._centre[0] = 0

    def estimate(self, panel: Panel) -> Floats:
        p, joined = panel.x.shape[1], np.column_stack([panel.x, panel.y])
        out = np.full((len(panel), p + 1), np.nan)
        for units, rows in panel.by_size():
            if (df := rows.shape[1] - p) < 1:
                continue
            stack = joined[rows]
            shifted, origin = self.from_first_row(stack)
            triangle = np.asarray(np.linalg.qr(shifted, mode="r"))
            # The last column's test leaves out a perfect fit: ties do not show that σ is 0.
            full = independent(triangle, stack).all(axis=1)
            triangle, origin = triangle[full], origin[full]
            slopes = np.linalg.solve(triangle[:, :p, :p], triangle[:, :p, p:])[:, :, 0]
            slopes[:, 0] += origin[:, p] - np.vecdot(origin[:, :p], slopes)
            out[units[full]] = np.column_stack([slopes, np.abs(triangle[:, p, p]) / np.sqrt(df)])
        return out

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> predictive.Normal:
        return predictive.Normal(future.x @ atoms[:, :-1].T, atoms[:, -1])

    def _centred(self, atoms: Floats) -> tuple[Floats, Floats]:
        """For covariates less their medians: the median coefficients, and each atom's excess."""
        slopes = atoms[:, :-1].copy()
        slopes[:, 0] += slopes @ self._centre
        middle = np.median(slopes, axis=0)
        return middle, slopes - middle

    def thin(self, panel: Panel, atoms: Floats) -> Thin:
        (middle, excess), x = self._centred(atoms), panel.x - self._centre
        return gaussian_thin(panel, np.ones(len(x)), x, panel.y - x @ middle, excess, atoms[:, -1])

    def shortcut(self, atoms: Floats, request: Request) -> Shortcut | None:
        if request.probabilities or request.above:
            return None
        middle, excess = self._centred(atoms)
        p, (j, k) = len(middle), np.triu_indices(len(middle))

        def finish(means: Floats, future: Panel) -> dict[Hashable, Floats]:
            x = future.x - self._centre
            shift = np.vecdot(x, means[:, :p])
            terms = x[:, j] * x[:, k] * np.where(j == k, 1, 2) * means[:, p:-1]
            variance = terms.sum(axis=1) - shift**2 + means[:, -1]
            sound = variance > 1e-6 * np.abs(terms).sum(axis=1)
            return {
                "estimate": x @ middle + shift,
                "sd": np.sqrt(np.where(sound, variance, np.nan)),
            }

        values = np.column_stack([excess, excess[:, j] * excess[:, k], atoms[:, -1] ** 2])
        return Shortcut(values, finish)


def gaussian_thin(
    panel: Panel, counted: Floats, x: Floats, y: Floats, slopes: Floats, sd: Floats
) -> Thin:
    """Σ log N(y; x · β, σ²) over the `counted` rows, as a quadratic form in (x, y)."""

    def statistics(units: slice) -> Floats:
        some, rows = panel.take(units), slice(panel.starts[units.start], panel.starts[units.stop])
        joined = np.multiply(np.vstack([x[rows].T, y[rows]]), counted[rows], order="C")
        sums = [some.sums(joined[j] * joined[k]) for j, k in pairs]
        return np.column_stack([some.sums(counted[rows]), *sums])

    signed = np.column_stack([-slopes, np.ones(len(sd))]).T / sd
    pairs = list(zip(*np.triu_indices(len(signed)), strict=True))
    parts = thread_map(statistics, tiles(len(panel), 2**15 * len(panel) // len(y)))
    natural = [signed[j] * signed[k] * (-0.5 if j == k else -1) for j, k in pairs]
    constant = -np.log(np.sqrt(2 * np.pi) * sd)
    return Thin(np.concatenate(parts), np.stack([constant, *natural]), cancels=True)
