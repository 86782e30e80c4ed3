"""The nonparametric maximum-likelihood prior (Kiefer and Wolfowitz 1956): any distribution."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixshrink.core.mixture import Components, MixturePrior, Normals, PointMasses
from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError
from mixshrink.normal_means.family import FittedPrior, Mode, ScaleOption
from mixshrink.normal_means.grid.binning import Sample, condensed
from mixshrink.normal_means.grid.knots import check_size, evenly
from mixshrink.normal_means.grid.search import SLACK, Solution, refine, solve
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.spacing import following, thinned

BLURRED = (
    "The estimates are too many standard errors apart for a grid of atoms, so the prior is a "
    "mixture of narrow normals."
)


@dataclass(frozen=True)
class NPMLE:
    """g = Σ_k w_k δ(θ_k). `scale` is the distance between atoms, or a list of their places."""

    name: ClassVar[str] = "npmle"
    mode: Mode = 0.0
    scale: ScaleOption = "estimate"

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior:
        if start is None and isinstance(self.scale, str):
            solution = free_atoms(x, s)
            return solution.fitted(notes=(BLURRED,) * isinstance(solution.components, Normals))
        if start is None:
            grid: Components = PointMasses(np.union1d(evenly(x, self.scale, self.name), x[s == 0]))
            check_size(len(grid))
            weights = None
        else:
            grid, weights = grid_of(start, self.name)
        pilot = condensed(sample := Sample.of(x, s))
        return solve(grid, pilot, weights).on_all(sample, pilot).fitted()


def free_atoms(x: Floats, s: Floats, slack: float = SLACK) -> Solution:
    """The solution on a grid that follows the data, and is refined around its support."""
    pilot = condensed(sample := Sample.of(x, s))
    knots, step = following(x, s, 0.3, 800)
    if step <= 1 and len(knots) <= 1200:
        return refine(PointMasses, knots, pilot, slack=slack).on_all(sample, pilot)
    # Knots sit on estimates, so that none stands narrow between two close ones and draws them in.
    rising = np.sort(x)
    on_data = rising[np.minimum(rising.searchsorted(thinned(knots, 300)), len(x) - 1)]
    knots = np.union1d(on_data, thinned(rising, 101))
    return solve(blurred(knots), pilot).on_all(sample, pilot)


def blurred(knots: Floats) -> Normals:
    """Normals just wide enough to fill the gaps between two or more knots."""
    gaps = np.pad(np.diff(knots), 1, mode="edge")
    return Normals(knots, np.maximum(gaps[:-1], gaps[1:]) / 2)


def grid_of(start: Prior, family: str) -> tuple[Components, Floats]:
    """The components and weights of a g_init."""
    blocks = start.components if isinstance(start, MixturePrior) else ()
    if not blocks or not all(isinstance(block, PointMasses | Normals) for block in blocks):
        raise InputError(
            f"For {family!r}, g_init must be a mixture of point masses or normals, such as the "
            "prior of a fit of that family. Any other can be used as it is with fix_g=True."
        )
    assert isinstance(start, MixturePrior)
    check_size(len(start.weights))
    location = np.concatenate([block.anchor for block in blocks])
    sd = np.concatenate([block.width for block in blocks])
    return Normals(location, sd) if sd.any() else PointMasses(location), start.weights
