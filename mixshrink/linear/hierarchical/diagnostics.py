"""The model's quantities as draws, and whether their chains have mixed."""

from dataclasses import replace

import numpy as np

from mixshrink.linear.hierarchical.nodes import Nodes
from mixshrink.linear.hierarchical.posterior import HierarchicalPosterior
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.chains import diagnose
from mixshrink.numerics.parallel import thread_map, tiles

# The highest R-hat and lowest ESS that pass. Among thousands of units, some would pass 1.01 by
# chance alone, so the units' own quantities have looser limits.
_HYPERPARAMETER_LIMITS, _UNIT_LIMITS = (1.01, 400), (1.05, 100)


def hyperparameters(posterior: HierarchicalPosterior, drawn: Nodes) -> dict[str, Floats]:
    """By name, with a row for each draw."""
    beta = drawn.coefficients @ posterior.regressors.basis.T
    found = {"mu": beta[:, 0]} if posterior.units.covariates is None else {"beta": beta}
    found["tau"] = np.sqrt(drawn.prior_variance)
    if drawn.noise is not None:
        found["sigma" if drawn.variance_sd is None else "median_sigma"] = np.sqrt(drawn.noise)
    if drawn.variance_sd is not None:
        found["log_variance_sd"] = drawn.variance_sd
    return found


def unit_tiles(posterior: HierarchicalPosterior, draws: int) -> list[slice]:
    return tiles(len(posterior.units), 262_144 // draws)


def unit_quantities(
    posterior: HierarchicalPosterior, drawn: Nodes, index: Ints, seed: int, rows: slice
) -> dict[str, Floats]:
    """θ, and any own σ, for one tile. θ is not stored: the seed gives the same draws again."""
    rng = np.random.default_rng([seed, 8, rows.start])
    found = {"theta": posterior.levels(drawn, index, rows, rng)}
    if posterior.nodes.own is not None:
        found["sigma"] = np.sqrt(posterior.nodes.own[:, rows])
    return found


def checked(posterior: HierarchicalPosterior, seed: int) -> HierarchicalPosterior:
    """The sampled posterior with its diagnostics, its verdict and a note on them."""
    nodes, chains = posterior.nodes, posterior.chains
    index = np.arange(len(nodes.mass))

    def of_columns(draws: Floats) -> Floats:
        return diagnose(draws.T.reshape(-1, chains, len(index) // chains))

    def of_tile(rows: slice) -> list[Floats]:
        return list(map(of_columns, unit_quantities(posterior, nodes, index, seed, rows).values()))

    shared = of_columns(np.column_stack(list(hyperparameters(posterior, nodes).values())))
    parts = thread_map(of_tile, unit_tiles(posterior, len(index)))
    own = np.vstack([tile for quantity in zip(*parts, strict=True) for tile in quantity])
    mixing = np.vstack([shared, own])
    mixed = _passes(shared, *_HYPERPARAMETER_LIMITS) and _passes(own, *_UNIT_LIMITS)
    # Only an exact unit has a reason to stand still.
    mixed &= bool(np.isfinite(shared[-1]).all())
    note = (
        f"Sampled by {chains} chains of {len(index) // chains:,} draws. The highest R-hat is "
        f"{np.nanmax(mixing[:, 0]):.3f}, and the lowest effective sample size is "
        f"{np.nanmin(mixing[:, 1:]):,.0f}.{'' if mixed else ' Ask for more draws.'}"
    )
    return replace(posterior, mixing=mixing, converged=mixed, notes=(note,))


def _passes(mixing: Floats, highest: float, lowest: float) -> bool:
    return not ((mixing[:, 0] > highest).any() or (mixing[:, 1:] < lowest).any())
