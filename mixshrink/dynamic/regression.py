"""The common path and the covariates' coefficients, by generalised least squares.

The path has a value at each knot. Its normal equations are dense, so they are never formed: they
are solved by conjugate gradients, where each product is one pass of the smoother. The cost is then
linear in the number of rows. In a balanced panel the first guess, a weighted mean, is the answer.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mixshrink.dynamic.kalman import Gains
from mixshrink.dynamic.panel import Block, Panel
from mixshrink.dynamic.process import DEVIATION, LEVEL, Process
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.krylov import conjugate_gradients
from mixshrink.numerics.parallel import task_map, thread_map

_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Knots:
    """The times at which the path is estimated, and `spread`, which interpolates it to all."""

    times: Floats
    spread: sparse.csr_array

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """The times themselves where units share them, and otherwise fewer, evenly filled."""
        used = panel.times[np.bincount(panel.when, minlength=len(panel.times)) > 0]
        steps, rows = np.ptp(used) + 1, len(panel.y)
        crowd = min(len(panel.lengths), 6) / 2
        if len(used) > 3 * steps or rows <= crowd * len(used):
            count = int(np.clip(min(steps, rows / (2 * crowd)), 2, None))
            used = np.unique(np.quantile(panel.times[panel.when], np.linspace(0, 1, count)))
        place = np.interp(panel.times, used, np.arange(len(used)))
        left, row = place.astype(int), np.arange(len(place))
        entries = np.r_[1 - place % 1, place % 1]
        where = np.r_[row, row], np.r_[left, np.minimum(left + 1, len(used) - 1)]
        return cls(used, sparse.csr_array((entries, where), shape=(len(place), len(used))))

    def totals(self, panel: Panel, values: Floats) -> Floats:
        """Series × rows, summed into series × knots."""
        by_time = [np.bincount(panel.when, series, len(panel.times)) for series in values]
        return np.reshape(by_time, (len(values), len(panel.times))) @ self.spread

    def at_rows(self, panel: Panel, path: Floats) -> Floats:
        return (self.spread @ path.T).T[..., panel.when]

    def means(self, panel: Panel, values: Floats, weights: Floats) -> Floats:
        return self.totals(panel, values * weights) / self.totals(panel, weights[None])


class Regression(NamedTuple):
    """`precision` is roughly that of each knot's value, given its neighbours'."""

    path: Floats
    precision: Floats
    coefficients: Floats
    covariance: Floats


def regress(
    panel: Panel,
    knots: Knots,
    blocks: list[Block],
    process: Process,
    scales: Floats,
    noise: Floats | None,
    y: Floats,
    x: Floats,
) -> Regression:
    """Regress y on the path and x. A unit's covariance is the process's times its scale."""
    process = process.without_effects()
    gains = task_map(partial(Gains.of, process, basis=np.empty((0, len(panel.times)))), blocks)
    weight = 1 / scales[panel.unit]

    def weigh(series: Floats) -> Floats:
        """V⁻¹ times series × rows."""
        found = np.empty_like(series)

        def solve(part: Gains) -> None:
            rows = part.block.rows
            found[:, rows] = part.solve(series[:, rows]) * weight[rows]

        thread_map(solve, gains)
        return found

    one_step = process.over(np.ones(1))
    usual = (process.noise + one_step.level + one_step.deviation).item()
    row_precision = weight / (usual + (0 if noise is None else noise))
    precision = knots.totals(panel, row_precision[None])[0]
    rough = cache(lambda: splu(_rough_information(panel, knots, gains, weight)))

    def path_of(series: Floats) -> Floats:
        """The path that fits a series best."""
        path = knots.means(panel, series[None], row_precision)
        left = series - knots.at_rows(panel, path)
        pull = knots.totals(panel, weighed := weigh(left))
        tolerance = 1e-10 * float(np.vdot(left, weighed))
        if np.sum(pull**2 / precision) > 1e-6 * tolerance:
            size = max(float(pull[0] @ rough().solve(pull[0])), tolerance)
            path += conjugate_gradients(
                lambda c: knots.totals(panel, weigh(knots.at_rows(panel, c.T))).T,
                rough().solve,
                pull.T,
                np.sqrt(tolerance / size),
                most_steps=_MOST_STEPS,
            ).T
        return path[0]

    paths = np.array([path_of(series) for series in (y, *x)])
    coefficients, covariance = np.zeros(0), np.zeros((0, 0))
    if len(x):
        # Frisch and Waugh: regress what the path leaves of y on what it leaves of x.
        within = np.vstack([y, x]) - knots.at_rows(panel, paths)
        products = np.array([within @ weigh(column[None])[0] for column in within[1:]])
        # A vague prior settles a combination of covariates that the path already holds.
        vague = np.diag(1e-8 * x.var(axis=1) * row_precision.sum())
        covariance = np.linalg.inv(products[:, 1:] + vague)
        coefficients = covariance @ products[:, 0]
    return Regression(paths[0] - coefficients @ paths[1:], precision, coefficients, covariance)


def _rough_information(
    panel: Panel, knots: Knots, gains: list[Gains], weight: Floats
) -> sparse.csc_array:
    """The information on the path if each row were predicted from the one before it alone."""
    precision, carry = np.empty(len(weight)), np.zeros(len(weight))
    for part in gains:
        rows = part.block.rows
        precision[rows] = weight[rows] / part.variances()[0]
        for before, visit in zip(part.visits, part.visits[1:], strict=False):
            gain = before.gain[:, 0, visit.units]
            carried = gain[LEVEL] + visit.transition.persistence[0] * gain[DEVIATION]
            carry[rows[visit.rows]] = np.clip(carried, 0, 1)
    size, now, earlier = len(panel.times), panel.when, np.roll(panel.when, 1)
    main = np.bincount(now, precision, size) + np.bincount(earlier, precision * carry**2, size)
    side = sparse.coo_array((-precision * carry, (now, earlier)), shape=(size, size)).tocsr()
    by_time = sparse.diags_array(main * (1 + 1e-9)) + side + side.T
    return sparse.csc_array(knots.spread.T @ by_time @ knots.spread)
