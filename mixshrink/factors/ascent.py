"""Raise the bound: add factors greedily, backfit them, and remove those that earn nothing.

Every change is kept only if the bound does not fall.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from mixshrink.factors.model import FactorModel, Side, State
from mixshrink.factors.start import merged_states, starting_states
from mixshrink.numerics.arrays import Bools
from mixshrink.numerics.parallel import track

# A new factor is only roughly fitted, since backfitting will move it.
_GREEDY_SLACK = 100
# The bound does not charge for a factor's priors, which have about four fitted parameters. As in
# Akaike's criterion, a new factor must gain that much.
_LEAST_GAIN = 4.0
_MOST_ROUNDS = 20
_MERGES_TRIED, _MERGE_SWEEPS = 3, 8


@dataclass
class Ascent:
    """A fit in progress. `history` is the bound after each accepted change."""

    model: FactorModel
    tolerance: float
    max_sweeps: int
    rng: np.random.Generator
    history: list[float] = field(default_factory=list)
    converged: bool = True

    def run(self, max_rank: int, backfit: bool) -> State:
        """Backfitting can make room for more factors, so the steps repeat until none is found."""
        state = self._accept(self.model.empty())
        if not backfit:
            return self._prune(self._greedy(state, max_rank, 1))
        for _ in range(_MOST_ROUNDS):
            if (grown := self._greedy(state, max_rank, _GREEDY_SLACK)) is state:
                break
            state = self._settle(grown)
        while (merged := self._merge(state)) is not state:
            state = self._settle(merged)
        return state

    def _settle(self, state: State) -> State:
        """Backfit and prune until there is nothing left to remove."""
        while (pruned := self._prune(state := self._backfit(state))) is not state:
            state = pruned
        return state

    def _accept(self, state: State) -> State:
        self.history.append(state.bound)
        return state

    def _greedy(self, state: State, max_rank: int, slack: float) -> State:
        for _ in track(range(state.rank, max_rank), max_rank - state.rank, "Adding factors"):
            rest = self.model.given(state)
            for start in starting_states(rest, self.rng):
                new, done = _climb(rest, start, slack * self.tolerance, self.max_sweeps)
                if new.bound > state.bound + _LEAST_GAIN:
                    break
            else:
                break
            self.converged &= done
            rows, columns = state.rows.joined(new.rows), state.columns.joined(new.columns)
            state = self._accept(replace(new, rows=rows, columns=columns))
        return state

    def _backfit(self, state: State) -> State:
        state, self.converged = _climb(
            self.model, state, self.tolerance, self.max_sweeps, self._accept
        )
        return state

    def _prune(self, state: State) -> State:
        """Remove each factor that the bound is as high without."""
        for k in reversed(range(state.rank)):
            rest = [j for j in range(state.rank) if j != k]
            smaller = self.model.evaluate(state.rows.take(rest), state.columns.take(rest))
            if smaller.bound >= state.bound or not _alive(state)[k]:
                # Dropping a factor of zeros cannot lower the bound, whatever rounding says.
                state = self._accept(replace(smaller, bound=max(smaller.bound, state.bound)))
        return state

    def _merge(self, state: State) -> State:
        """Fold a factor into the others, if after a few sweeps the bound is higher for it.

        The greedy pass can leave one factor split in two, and neither half can go on its own.
        """
        for start in islice(merged_states(state), _MERGES_TRIED):
            first = self.model.sweep(start, afresh=True)
            trial, _ = _climb(self.model, first, self.tolerance, _MERGE_SWEEPS)
            if trial.bound > state.bound:
                return self._accept(trial)
        return state


def _alive(state: State) -> Bools:
    return np.logical_and(state.rows.mean.any(axis=1), state.columns.mean.any(axis=1))


def _climb(
    model: FactorModel,
    state: State,
    tolerance: float,
    max_sweeps: int,
    accept: Callable[[State], State] | None = None,
) -> tuple[State, bool]:
    """Sweep until a plain sweep gains less than `tolerance`. A backfit, which passes its steps to
    `accept`, goes on until a sweep that seeks the priors afresh gains no more either.

    Each sweep starts from beyond the last, along the way that it came. A sweep ends on a true
    posterior wherever it starts, so its bound is exact, and it is dropped if that is lower.
    """
    previous, reach, afresh = None, 0.5, False
    for _ in track(range(max_sweeps), max_sweeps, "Backfitting" if accept else ""):
        start = state if previous is None else _beyond(state, previous, reach)
        trial = model.sweep(start, afresh)
        gain = trial.bound - state.bound
        if previous is not None:
            reach = min(reach * 1.2, 1.0) if gain > 0 else reach * 0.7
        plain, previous = previous is None, state if tolerance < gain < np.inf else None
        if gain > 0:
            state = accept(trial) if accept else trial
        if not _alive(state).any():
            return state, True
        if gain > tolerance:
            afresh = False
        elif plain:
            if afresh or not accept:
                return state, True
            afresh = True
    return state, False


def _beyond(state: State, previous: State, reach: float) -> State:
    def moved(now: Side, before: Side) -> Side:
        return replace(now, mean=now.mean + reach * (now.mean - before.mean))

    rows, columns = moved(state.rows, previous.rows), moved(state.columns, previous.columns)
    return replace(state, rows=rows, columns=columns)
