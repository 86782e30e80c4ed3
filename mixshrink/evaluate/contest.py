"""Score methods on held-out data, unit by unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixshrink.core.estimator import Estimator
from mixshrink.core.method import fit_method
from mixshrink.core.units import Estimates, Units, ratio
from mixshrink.errors import InputError
from mixshrink.evaluate.holdout import Split
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import task_map


@dataclass(frozen=True, eq=False)
class Contest:
    """Each method's squared error on each scored unit, and why any method could not run."""

    losses: dict[str, Floats]
    weights: Floats
    failures: dict[str, str]

    def score(self, name: str) -> float:
        return float(self.weights @ self.losses[name])

    def gap(self, name: str, other: str) -> tuple[float, float]:
        """How much worse `name` scores than `other`, and the standard error of that over units."""
        differences, k = self.losses[name] - self.losses[other], len(self.weights)
        gap = float(self.weights @ differences)
        return gap, float(np.sqrt(np.sum((self.weights * (differences - gap)) ** 2) * k / (k - 1)))


def run_contest(methods: Mapping[str, Estimator], splits: Sequence[Split], units: Units) -> Contest:
    times_held = np.sum([~np.isnan(split.held_out) for split in splits], axis=0)
    scored = times_held > 0
    if scored.sum() < 2:
        raise InputError(
            "Comparing methods needs at least 2 units with data to spare: two measurements or "
            "trials each, or with time= rows at two times."
        )
    results = task_map(partial(_total_loss, splits), list(methods.values()), "Comparing methods")
    outcomes = dict(zip(methods, results, strict=True))
    failures = {name: why for name, why in outcomes.items() if isinstance(why, str)}
    losses = {
        name: loss[scored] / times_held[scored]
        for name, loss in outcomes.items()
        if not isinstance(loss, str)
    }
    return Contest(losses, _weights(units.take(scored)), failures)


def _total_loss(splits: Sequence[Split], method: Estimator) -> Floats | str:
    """Each unit's squared errors summed over the splits, or why the method cannot run."""
    total = np.zeros(len(splits[0].train))
    for train, held_out in splits:
        try:
            estimate = fit_method(method, train).posterior.mean
        except InputError as error:
            return str(error)
        total += np.where(np.isnan(held_out), 0.0, (estimate - held_out) ** 2)
    return total if np.isfinite(total).all() else "It gives no estimate for some units."


def _weights(units: Units) -> Floats:
    """1 / (D_i + median D), where D is the noise that the design implies, not the data.

    Equal weights would let a few very noisy units decide, and precision weights would ignore the
    units that shrinkage matters most for.
    """
    noise = units.se**2 if isinstance(units, Estimates) else 1 / units.n
    weights = ratio(1.0, noise + (np.median(noise) or noise.mean()), 1.0)
    return weights / weights.sum()
