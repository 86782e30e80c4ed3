"""The one backtest: at each origin, forecast what comes next from the past alone, and score it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mixshrink.errors import InputError
from mixshrink.forecasting.backtest import Backtest
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.numerics.parallel import thread_map, track

Origin = TypeVar("Origin")
NOTHING_TO_SCORE = (
    "No forecast time has an observation, so there is nothing to score. "
    "Give a shorter window, or more data."
)


class Scored(NamedTuple):
    """The forecasts from one origin.

    Attributes
    ----------
    observations
        A row for each, with its `row`, `unit` and `time`, and any other columns to keep.
    scores
        Methods × observations, by the name of the column in a `Backtest`.
    made
        Which method forecast which observation. Left out, all forecast all.
    """

    observations: pd.DataFrame
    scores: Mapping[Hashable, Floats]
    made: Bools | None = None

    @classmethod
    def of(
        cls, observations: pd.DataFrame, by_method: Sequence[Mapping[Hashable, Floats]]
    ) -> "Scored":
        """From each method's `Mixture.scores`."""
        return cls(observations, {k: np.array([m[k] for m in by_method]) for k in by_method[0]})


def rolling_origin(
    methods: Sequence[str],
    origins: Sequence[Origin],
    score_at: Callable[[Origin], Scored],
    notes: tuple[str, ...] = (),
    light: bool = False,
) -> Backtest:
    """`light` origins are many and quick. They share the threads, and are listed method by method.

    Others run in turn, each with all the threads or the executor, and are listed origin by origin.
    """
    if light:
        parts = thread_map(score_at, origins, "Scoring forecasts")
        return Backtest(_long(pd.CategoricalIndex(methods, methods), parts), notes)
    parts = list(track(map(score_at, origins), len(origins), "Backtest"))
    tables = [_long(pd.Index(methods), [part]) for part in parts]
    return Backtest(pd.concat(tables, ignore_index=True), notes)


def _long(methods: pd.Index, parts: Sequence[Scored]) -> pd.DataFrame:
    """A row for each method and observation."""
    everything = [np.ones((len(methods), len(part.observations)), dtype=bool) for part in parts]
    made = np.hstack(
        [all_ if p.made is None else p.made for p, all_ in zip(parts, everything, strict=True)]
    )
    if not made.any():
        raise InputError(NOTHING_TO_SCORE)
    method, observation = np.nonzero(made)
    observations = pd.concat([part.observations for part in parts])
    columns: dict[Hashable, object] = {"method": methods[method]}
    columns |= {name: values.array[observation] for name, values in observations.items()}
    columns |= {name: np.hstack([p.scores[name] for p in parts])[made] for name in parts[0].scores}
    return pd.DataFrame(columns, copy=False)
