"""Parameters that the user supplies, in place of fitting them."""

from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import column, numbers, refuse
from mixshrink.data.times import read_times
from mixshrink.ensemble.cases import Cases, Layout
from mixshrink.ensemble.family import FAMILIES
from mixshrink.ensemble.mixture import log_mixed
from mixshrink.ensemble.window import Span, Window, WindowFit
from mixshrink.errors import InputError
from mixshrink.io.frames import as_pandas
from mixshrink.numerics.arrays import Floats


def read_parameters(table: Any, layout: Layout, dated: bool) -> dict[Any, Floats]:
    """Each time's coefficients. A member with no row, or with an empty cell, is left out."""
    frame, family = as_pandas(table), FAMILIES[layout.family]
    if "least_chance" not in frame:
        frame = frame.assign(least_chance=0.0)
    times, member = read_times(column(frame, "time"), dated), column(frame, "member")
    place = pd.Index(map(str, layout.members)).get_indexer(member.astype(str))
    refuse(member, place < 0, "must name one of members", "Drop those rows of parameters.")
    repeated = pd.MultiIndex.from_arrays([times, place]).duplicated()
    refuse(member, repeated, "must name each member once a time", "Drop the repeats.")

    named = {name: numbers(column(frame, name)) for name in ("weight", *family.names)}
    values = np.column_stack(list(named.values()))
    whole = ~np.isnan(values).any(axis=1) & times.notna()
    valid = np.isfinite(values).all(axis=1) & (named["weight"] >= 0) & family.valid(named)
    rule = f"must have finite parameters with weight ≥ 0, {family.rule}"
    refuse(member, whole & ~valid, rule, "Correct those rows of parameters.")

    codes, distinct = pd.factorize(times[whole])
    coefficients = np.full((len(distinct), len(layout.members), len(named)), np.nan)
    coefficients[:, :, 0] = 0.0
    coefficients[codes, place[whole]] = values[whole]
    total = coefficients[:, :, 0].sum(axis=1)
    if not total.all():
        raise InputError(f"The weights in parameters are all 0 at {distinct[total == 0][0]}.")
    coefficients[:, :, 0] /= total[:, None]
    return dict(zip(distinct, coefficients, strict=True))


def evaluate(cases: Cases, family: str, span: Span, coefficients: Floats) -> WindowFit:
    """The window's log-likelihood at these coefficients."""
    window = Window(cases, family, span, coefficients)
    used = window.training[window.covers(cases.forecasts[:, window.training])]
    components, weights = window.forecast("xBMA", cases.unit[used], cases.forecasts[:, used])
    log_density = components.log_density(components.to_z(cases.observed[used]))
    return WindowFit(coefficients, float(log_mixed(log_density, weights).sum()), True, ())
