"""Rough values from which the fit starts, and which set the units of its priors."""

from typing import NamedTuple

import numpy as np

from mixshrink.dynamic.panel import Panel
from mixshrink.numerics.arrays import Floats


class Rough(NamedTuple):
    """A typical `change` from row to row, the `spread` of first rows, and each unit's scale."""

    change: float
    spread: float
    scales: Floats


def rough(panel: Panel, values: Floats, noise: Floats | None) -> Rough:
    """Changes are taken about those that units share. `noise` is a count's sampling variance."""
    spread, follows = float(values[panel.first].std()), panel.follows
    tiny = 1e-12 * (np.abs(values).max() or 1.0)
    rise, changes = np.diff(values, prepend=0) * follows, panel.lengths - 1
    has_company = np.bincount(panel.when, follows, len(panel.times)) > 1
    scales = np.ones(len(changes))
    for _ in range(3):
        shared = panel.time_means(rise, follows / scales[panel.unit]) * has_company
        squares = np.bincount(panel.unit, (rise - shared[panel.when] * follows) ** 2)
        moving = ((own := squares / np.maximum(changes, 1)) > tiny**2) & ~panel.constant
        fallback = spread * (1e-6 if follows.any() else 0.5)
        typical = float(np.median(own[moving])) if moving.any() else max(fallback, tiny) ** 2
        scales = (3 + squares / typical) / (3 + changes)
    if noise is None:
        return Rough(typical**0.5, max(spread, typical**0.5), scales)
    beyond_sampling = max(typical - 2 * float(np.median(noise)), typical / 10, 1e-6)
    return Rough(min(beyond_sampling, 0.25) ** 0.5, max(spread, 0.1), np.ones(len(changes)))


def log_sizes(panel: Panel) -> Floats:
    """Centred, and not swayed by one row or by one unit.

    Of values that change sign, size says something only if it differs vastly.
    """
    sizes = np.abs(panel.y)
    if not sizes.any():
        return np.zeros(len(panel.lengths))
    rows = np.log(sizes + sizes[sizes > 0].min())
    ends = np.minimum.reduceat(rows, panel.first) + np.maximum.reduceat(rows, panel.first)
    trimmed = (np.bincount(panel.unit, rows) - ends) / np.maximum(panel.lengths - 2, 1)
    logs = np.where(panel.lengths > 2, trimmed, ends / 2)
    if len(logs) > 3:
        logs = np.clip(logs, *np.sort(logs)[[1, -2]])
    telling = logs.std() > (1e-3 if panel.y.min() >= 0 else 1.2)
    return (logs - np.median(logs)) * telling
