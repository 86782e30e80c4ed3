"""Both baseball seasons, under every model that R can also fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import mixshrink as ms
from r_bridge.report import Report
from r_bridge.validation import validate

FAMILIES = ("normal", "point_normal", "point_laplace", "unimodal", "npmle")


def run(years: Sequence[int] = (1970, 2005)) -> Report:
    return Report.join(report.named(str(year)) for year in years for report in _season(year))


def _season(year: int) -> Iterator[Report]:
    try:
        players = ms.datasets.load(f"baseball_{year}").query("at_bats > 10")
    except ms.MixshrinkError as error:
        yield Report.not_run("the data", str(error))
    else:
        yield from map(validate, _fits(players))


def _fits(players: pd.DataFrame) -> Iterator[Any]:
    columns: dict[str, Any] = {"unit": "player", "successes": "hits", "trials": "at_bats"}
    fixed = "pitcher + " if "pitcher" in players else ""
    yield ms.lmer(f"hit ~ {fixed}(1 | player)", _at_bats(players))
    yield ms.glmer(f"cbind(hits, at_bats - hits) ~ {fixed}(1 | player)", players, family="binomial")
    for family in FAMILIES:
        yield ms.shrink(players, **columns, method=ms.EBNM(family))
    yield ms.shrink(players, **columns, method="morris")
    if fixed:
        yield ms.shrink(players, **columns, method="morris", covariates="pitcher * at_bats")


def _at_bats(players: pd.DataFrame) -> pd.DataFrame:
    """A row for each at-bat, with `hit` 1 or 0."""
    rows = players.iloc[np.arange(len(players)).repeat(players["at_bats"])].reset_index(drop=True)
    return rows.assign(hit=(rows.groupby("player").cumcount() < rows["hits"]).astype(float))
