"""Families and residual structures, beside glmmTMB, ordinal and nlme."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks import mixed_peers as peers
from benchmarks.harness import Row, timed


class Task(NamedTuple):
    formula: str
    options: dict[str, Any]
    units: int
    visits: int
    peer: str
    factor: int


PATIENCE = 60.0
TASKS = {
    "negative binomial": Task(
        "count ~ x + arm + (1 | g)", {"family": "negative_binomial"}, 10_000, 10, "glmmTMB", 10
    ),
    "ordinal": Task("stars ~ x + arm + (1 | g)", {"family": "ordinal"}, 10_000, 10, "clmm", 10),
    "AR(1)": Task("y ~ x + arm + (1 | g)", {"correlation": "ar1(t | g)"}, 10_000, 10, "lme", 20),
    "unstructured": Task(
        "y ~ x + arm * factor(t)", {"correlation": "unstructured(t | g)"}, 1_000, 8, "gls", 50
    ),
}


def run() -> Iterator[Row]:
    for name in TASKS:
        yield beside_r(name)
        yield growth(name)


def simulate(task: Task, units: int) -> pd.DataFrame:
    """The rows are in no order. In the unstructured trial, 3% drop out at each visit."""
    rng, shape = np.random.default_rng(0), (units, task.visits)
    g, t = np.indices(shape).reshape(2, -1)
    x, errors = rng.normal(size=len(g)), rng.normal(size=shape)
    for visit in range(1, task.visits):
        errors[:, visit] = 0.6 * errors[:, visit - 1] + 0.8 * errors[:, visit]
    eta = 0.3 * x + 0.4 * (g % 2) + rng.normal(0, 0.7, units)[g]
    data = pd.DataFrame({"g": g, "t": t, "x": x, "arm": g % 2, "y": eta + errors.ravel()})
    data["count"] = rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, len(g)))
    data["stars"] = np.searchsorted([-2, -1, 0, 1.5], rng.logistic(eta)) + 1
    if task.peer == "gls":
        data = data[t < rng.geometric(0.03, units)[g]]
    return data.sample(frac=1, random_state=rng, ignore_index=True)


def fit(task: Task, data: pd.DataFrame) -> ms.MixedFit:
    fitter: Any = ms.glmer if "family" in task.options else ms.lmer
    return fitter(task.formula, data, **task.options)


def beside_r(name: str) -> Row:
    from r_bridge.mixed_peers import package_for
    from r_bridge.session import why_unavailable

    task = TASKS[name]
    data = simulate(task, task.units)
    seconds, ours = timed(lambda: fit(task, data))
    title, target = (
        f"{name}, {len(data):,} rows of {task.units:,} units",
        f"{task.factor}× {task.peer}",
    )
    model = ours.inference.model
    if why_unavailable(package_for(model.problem)):
        return Row(title, seconds, f"log-likelihood {ours.loglik:.4f}", target=target)
    if (theirs := _by_r_with_patience(name)) is None:
        met = ours.converged and task.factor * seconds <= PATIENCE
        stopped = "the peer was stopped unfinished"
        return Row(title, seconds, stopped, task.peer, PATIENCE, target=target, met=met)
    gap = ours.loglik - theirs.loglik
    met = ours.converged and gap > -1e-3 and theirs.seconds >= task.factor * seconds
    accuracy = f"log-likelihood {gap:+.1e} from the peer's"
    return Row(title, seconds, accuracy, task.peer, theirs.seconds, target=target, met=met)


def _by_r_with_patience(name: str) -> Any:
    """R's fit, in a process that can be stopped. None if it takes over `PATIENCE` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(_by_r, (name, 100))  # This starts R, and loads the package.
        try:
            return pool.apply_async(_by_r, (name, TASKS[name].units)).get(PATIENCE + 3)
        except multiprocessing.TimeoutError:
            return None


def _by_r(name: str, units: int) -> Any:
    from r_bridge.mixed_peers import refit

    return refit(fit(TASKS[name], simulate(TASKS[name], units)).inference.model, strict=False)


def _prepared(task: Task, units: int) -> Callable[[], object]:
    return partial(fit, task, simulate(task, units))


def growth(name: str) -> Row:
    task = TASKS[name]
    title = f"{name}, from {task.units:,} to {10 * task.units:,} units"
    return peers.growth(title, partial(_prepared, task), task.units)
