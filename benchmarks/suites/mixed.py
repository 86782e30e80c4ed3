"""Mixed models, from data frame to random effects, beside lme4 and mixedlm-rs."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed

ROWS = 1_000_000
INTERCEPT, SLOPE = "y ~ x + (1 | g)", "y ~ x + (x | g)"
INSTEVAL = "y ~ service + (1 | s) + (1 | d) + (1 | dept)"
CBPP = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
TICKS = "TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)"

# Timed inside R, so that sending the data there is not counted against lme4.
_LME4 = """function(formula, data, family) {
    loadNamespace("lme4")
    formula <- as.formula(formula)
    seconds <- system.time({
        fit <- if (is.null(family)) lme4::lmer(formula, data)
               else lme4::glmer(formula, data, family)
        lme4::ranef(fit, condVar = FALSE)
    })[["elapsed"]]
    c(seconds, as.numeric(logLik(fit)))
}"""


class Result(NamedTuple):
    seconds: float
    loglik: float


def run(rows: int = ROWS) -> Iterator[Row]:
    from r_bridge.session import why_unavailable

    has_r, data = why_unavailable("lme4") is None, _simulate(rows)
    size = f"{rows:,} rows in {rows // 20:,} groups"
    for name, formula in (("intercept", INTERCEPT), ("slope", SLOPE)):
        task, ours = f"lmer, random {name}, {size}", _ours(formula, data)
        if formula == INTERCEPT:
            yield _row(task, ours, "lme4", _lme4(formula, data) if has_r else None, 50)
        yield _row(task, ours, "mixedlm-rs", _mixedlm_rs(formula, data), 1)
        yield _growth(name, formula, rows)
        yield _growth(name, formula, 10 * rows)
    if has_r:
        for name, formula, family, factor in (
            ("InstEval", INSTEVAL, None, 5),
            ("cbpp", CBPP, "binomial", None),
            ("grouseticks", TICKS, "poisson", None),
        ):
            data = _example(name)
            task = f"{'glmer' if family else 'lmer'}, {name}"
            ours, theirs = _ours(formula, data, family), _lme4(formula, data, family)
            yield _row(task, ours, "lme4", theirs, factor)


def _simulate(rows: int) -> pd.DataFrame:
    """Unbalanced groups, with the rows in no order."""
    rng, groups = np.random.default_rng(0), rows // 20
    g, x = rng.integers(0, groups, rows), rng.normal(size=rows)
    y = rng.normal(1, 1, groups)[g] + rng.normal(1, 0.5, groups)[g] * x + rng.normal(size=rows)
    return pd.DataFrame({"g": g, "x": x, "y": y}, copy=False)


def _example(name: str) -> pd.DataFrame:
    from r_bridge.session import call

    return call("function(name) getExportedValue('lme4', name)", name=name)


def _measured(fit: Callable[[], float], repeats: int = 3) -> Result:
    return Result(*timed(fit, repeats))


def _ours(formula: str, data: pd.DataFrame, family: str | None = None) -> Result:
    fitter: Any = partial(ms.glmer, family=family) if family else ms.lmer

    def fit() -> float:
        result = fitter(formula, data)
        return result.loglik if result.ranef and result.converged else np.nan

    return _measured(fit)


def _lme4(formula: str, data: pd.DataFrame, family: str | None = None) -> Result:
    from r_bridge.session import call

    return Result(*call(_LME4, formula=formula, data=data, family=family).tolist())


def _mixedlm_rs(formula: str, data: pd.DataFrame) -> Result | None:
    """Its fit alone: the table of random effects that it builds on request is not counted."""
    if find_spec("mixedlm_rs") is None:
        return None
    import mixedlm_rs

    effects = "~x" if formula == SLOPE else None
    return _measured(
        lambda: mixedlm_rs.mixedlm("y ~ x", data, groups="g", re_formula=effects).fit().llf
    )


def _row(task: str, ours: Result, peer: str, theirs: Result | None, factor: int | None) -> Row:
    target = {None: "", 1: f"faster than {peer}"}.get(factor, f"{factor}× {peer}")
    if theirs is None:
        return Row(task, ours.seconds, f"log-likelihood {ours.loglik:.4f}", target=target)
    gap = ours.loglik - theirs.loglik
    met = bool(gap > -1e-4 and theirs.seconds >= factor * ours.seconds) if factor else None
    accuracy = f"log-likelihood {gap:+.1e} from the peer's"
    return Row(task, ours.seconds, accuracy, peer, theirs.seconds, target=target, met=met)


def _cost(formula: str, rows: int) -> tuple[Result, float]:
    """The time of a fit, and the most megabytes that it allocates."""
    data = _simulate(rows)
    result = _ours(formula, data)
    tracemalloc.start()
    ms.lmer(formula, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak / 1e6


def _growth(name: str, formula: str, rows: int) -> Row:
    (small, less), _ = in_fresh_process(_cost, formula, rows // 10)
    (large, more), top = in_fresh_process(_cost, formula, rows)
    time, memory = large.seconds / small.seconds, more / less
    return Row(
        f"lmer, random {name}, from {rows // 10:,} to {rows:,} rows",
        large.seconds,
        f"the fit allocates {more:.0f} MB, or {memory:.1f}× as much",
        megabytes=top,
        growth=time,
        target="at most 12× the time and memory",
        met=bool(max(time, memory) <= 12),
    )
