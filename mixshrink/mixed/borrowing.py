"""What a known unit's correlated residuals say of its new rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate_or_warn
from mixshrink.formula.factors import Factor
from mixshrink.mixed.algebra import Block, DenseBlock
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.likelihood.correlated import Correlated
from mixshrink.numerics.arrays import Floats


class Borrowed(NamedTuple):
    """With a the weights of a new row's regression on its unit's residuals: aᵀe, Xᵀa and Zᵀa."""

    shift: Floats
    x: Floats
    z: dict[int, Block]
    remaining: Floats
    """The variance that is left, relative to the row's own scale."""


def borrow(
    fit: Inference, table: pd.DataFrame, blocks: dict[int, Block], times: Floats, scale: Floats
) -> Borrowed:
    """A row at a time that its unit was measured borrows nothing, and so gets its fitted value."""
    model, residuals, criterion = fit.model, fit.residuals, fit.model.criterion
    assert isinstance(criterion, Correlated)
    units = None if model.structure is None else model.structure.units
    assert residuals is not None
    assert units is not None
    correlation, layout = residuals.correlation, residuals.correlation.layout
    codes = units.codes_in(table, model.state)
    node, named = units.variables[0], {grouping.name for grouping in model.groupings}
    if (codes < 0).any() and node.kind == "name" and units.name not in named:
        labels = Factor.of(table[node.value].dropna()).levels
        locate_or_warn(units.parts[0].levels, labels)
    known = (codes >= 0) & np.isfinite(scale)
    if correlation.time != "none":
        at = np.minimum(layout.position(codes, times), len(layout.units) - 1)
        known &= (layout.units[at] != codes) | (layout.times[at] != times)
    for f, block in enumerate(criterion.blocks):
        if not isinstance(block, DenseBlock):  # A unit that has changed its group starts afresh.
            known &= blocks[f].codes == block.codes[layout.starts][codes]
    errors = (model.y - fit.eta)[residuals.order]
    parts = [errors[None], model.matrices.x[:, residuals.order]]
    parts += [block.z.reshape(-1, len(errors)) for block in criterion.blocks]
    columns = np.vstack(parts) / residuals.scale
    found = correlation.conditional(codes[known], times[known], columns)
    expected, remaining = np.zeros((len(columns), len(table))), correlation.variance(times)
    expected[:, known], remaining[known] = found.expected * scale[known], found.remaining
    shift, x, *z = np.split(expected, np.cumsum([len(part) for part in parts])[:-1])
    by_factor = {
        f: replace(block, z=z[f].reshape(*block.z.shape[:-1], -1))
        for f, block in enumerate(criterion.blocks)
    }
    return Borrowed(shift[0], x, by_factor, remaining)
