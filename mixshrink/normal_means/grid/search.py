"""Fit the weights on a grid, adding knots around the support for as long as that pays."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mixshrink.core.mixture import Components, MixturePrior, log_likelihoods
from mixshrink.normal_means.family import FittedPrior
from mixshrink.normal_means.grid.binning import Sample
from mixshrink.normal_means.grid.knots import MOST_KNOTS
from mixshrink.normal_means.grid.sweeps import polish
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.mixture_weights import TOLERANCE, Weights, relative, solve_weights

Layout: TypeAlias = Callable[[Floats], Components]
"""The components at some knots."""

SLACK = 0.03
"""How much log-likelihood a default grid may lose to one that is infinitely fine."""


class Solution(NamedTuple):
    knots: Floats
    components: Components
    found: Weights

    def on_all(self, sample: Sample, pilot: Sample) -> "Solution":
        """The solution for `sample`, from this one for its stand-in."""
        if pilot is sample:
            return self
        return self._replace(found=polish(self.components, sample, self.found.weights))

    def pruned(self, total: float) -> "Solution":
        """Without two in three of the knots that are nowhere near joining the support."""
        found = self.found
        keep = (found.slope > -0.003 * total) | (self.knots == 0) | _near_support(found.weights)
        keep[::3] = keep[-1] = True
        found = found._replace(weights=found.weights[keep], slope=found.slope[keep])
        return Solution(self.knots[keep], self.components.take(keep), found)

    def fitted(self, extra_parameters: int = 0, notes: tuple[str, ...] = ()) -> FittedPrior:
        found = self.found
        if not found.converged:
            notes += (f"The log-likelihood may be up to {found.gap:.3g} below its maximum.",)
        parameters = int(np.count_nonzero(found.weights)) - 1 + extra_parameters
        prior = MixturePrior(found.weights, self.components)
        return FittedPrior(prior, parameters, found.converged, notes)


def solve(components: Components, sample: Sample, start: Floats | None = None) -> Solution:
    """The weights of given components."""
    likelihood, top = relative(log_likelihoods(components, sample.units))
    found = solve_weights(likelihood, sample.copies, start)
    found = found._replace(loglik=found.loglik + float(sample.copies @ top))
    return Solution(np.arange(len(components)), components, found)


def refine(
    layout: Layout, knots: Floats, sample: Sample, *, slack: float = SLACK, corner: float = np.nan
) -> Solution:
    """The weights on `knots`, and on more wherever the grid may be costing over `slack`.

    `corner` is a knot where the family ends or turns, so that nearby knots are no substitute.
    """
    likelihood, top = relative(log_likelihoods(layout(knots), sample.units))
    original, tolerance = np.ones(len(knots), dtype=bool), min(TOLERANCE, slack / 10)
    found = solve_weights(likelihood, sample.copies, tolerance=tolerance)
    for _ in range(8):
        coarse = _too_coarse(found, knots != corner, sample.copies.sum(), slack)
        new = knots[:-1][coarse] + np.diff(knots)[coarse] * np.array([[0.25], [0.5], [0.75]])
        new = np.setdiff1d(new, knots)
        keep = original | _near_support(found.weights)
        if not len(new) or keep.sum() + len(new) > MOST_KNOTS:
            break
        # The corner's point mass comes too: without it an exact unit there would get densities.
        beside = np.append(knots[knots == corner], new)
        added = log_likelihoods(layout(beside), sample.units)[-len(new) :]
        added = np.exp(np.clip(added - top, -300, 100))
        order = np.argsort(np.concatenate([knots[keep], new]))
        knots, likelihood, original, start = (
            np.concatenate([old[keep], more])[order]
            for old, more in (
                (knots, new),
                (likelihood, added),
                (original, np.zeros(len(new), dtype=bool)),
                (found.weights, np.zeros(len(new))),
            )
        )
        found = solve_weights(likelihood, sample.copies, start, tolerance=tolerance)
    keep = original | _near_support(found.weights)
    found = found._replace(
        weights=found.weights[keep],
        slope=found.slope[keep],
        loglik=found.loglik + float(sample.copies @ top),
        converged=found.gap <= TOLERANCE,
    )
    return Solution(knots[keep], layout(knots[keep]), found)


def _near_support(weights: Floats) -> Bools:
    return np.convolve(weights > 0, np.ones(3))[1:-1] > 0


def _too_coarse(found: Weights, movable: Bools, total: float, slack: float) -> Bools:
    """Which gaps between knots to split.

    The slope is near a parabola around each point of the support. If it drops by d at the next
    knot, it can peak at about d / 8 between knots, and moving the weight w there gains w d / 8.
    A neighbour whose slope has dropped by half of n belongs to other units, and says nothing.
    """
    drop = np.where(found.slope > -total / 2, -found.slope, 0.0)
    steepest = np.maximum(np.append(drop[1:], 0), np.append(0, drop[:-1]))
    loss = movable * found.weights * steepest / 8
    wanted = (loss > slack / (np.count_nonzero(loss) or 1)) & (loss.sum() > slack)
    return wanted[:-1] | wanted[1:]
