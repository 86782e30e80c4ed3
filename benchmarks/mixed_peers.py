"""One mixed model by each program that is installed, and the rows that compare them."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed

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


def example(package: str, name: str) -> pd.DataFrame | None:
    """A table from an R package, with no factor ordered."""
    from r_bridge.session import call, why_unavailable

    if why_unavailable(package):
        return None
    source = """function(package, name) {
        table <- getExportedValue(package, name)
        table[] <- lapply(table, function(x) if (is.factor(x)) factor(x, ordered = FALSE) else x)
        table
    }"""
    return call(source, package=package, name=name)


def measured(fit: Callable[[], float], repeats: int = 3) -> Result:
    return Result(*timed(fit, repeats))


def ours(formula: str, data: pd.DataFrame, family: str | None = None, **options: Any) -> Result:
    """To the estimates, their standard errors and the random effects, as for every peer."""
    fitter: Any = partial(ms.glmer, family=family) if family else ms.lmer
    seconds, fit = timed(lambda: fitter(formula, data, **options))
    return Result(seconds, fit.loglik if fit.converged else np.nan)


def lme4(formula: str, data: pd.DataFrame, family: str | None = None) -> Result | None:
    from r_bridge.session import call, why_unavailable

    if why_unavailable("lme4"):
        return None
    return Result(*call(_LME4, formula=formula, data=data, family=family).tolist())


def glmm(
    formula: str,
    data: pd.DataFrame,
    family: str | None = None,
    responses: Any = None,
    stand_ins: Any = np.nan,
) -> Result | None:
    """Without its degrees of freedom. With `responses`, a loop over them, and the total.

    Where the peer gives no log-likelihood, one of `stand_ins` is counted.
    """
    if find_spec("glmm") is None:
        return None
    import glmm as peer

    columns = {
        name: values.astype("category").array if f"| {name})" in formula else values.array
        for name, values in data.items()
    }
    columns = {k: v if isinstance(v, pd.Categorical) else np.asarray(v) for k, v in columns.items()}
    left = formula.split()[0]
    every = [columns[left]] if responses is None else np.ascontiguousarray(np.transpose(responses))
    fit = partial(peer.fit, formula=formula, family=family or "gaussian", satterthwaite=False)
    with warnings.catch_warnings(action="ignore"):
        seconds, found = timed(lambda: [fit(columns | {left: y}).loglik for y in every])
    return Result(seconds, float(np.where(np.isnan(found), stand_ins, found).sum()))


def gpboost(y: pd.Series, x: pd.Series, groups: pd.DataFrame, likelihood: str) -> Result | None:
    """Random intercepts by maximum likelihood. It chooses its own solver."""
    if find_spec("gpboost") is None:
        return None
    import gpboost as peer

    def fit() -> float:
        model = peer.GPModel(group_data=groups.to_numpy(), likelihood=likelihood)
        model.fit(y=y.to_numpy(float), X=np.c_[np.ones(len(x)), x])
        return -float(model.get_current_neg_log_likelihood())

    return measured(fit)


def mixedlm_rs(data: pd.DataFrame, effects: str | None) -> Result | None:
    """Its fit alone: the table of random effects that it builds on request is not counted."""
    if find_spec("mixedlm_rs") is None:
        return None
    from mixedlm_rs import mixedlm

    return measured(lambda: mixedlm("y ~ x", data, groups="g", re_formula=effects).fit().llf)


def compared(
    task: str,
    own: Result,
    peers: Mapping[str, Result | None],
    targets: Mapping[str, float],
    slack: float = 1e-4,
) -> Iterator[Row]:
    """A row for each peer, the fastest first. Our log-likelihood may be `slack` lower."""
    found = sorted((result, name) for name, result in peers.items() if result is not None)
    if not found:
        yield Row(task, own.seconds, f"log-likelihood {own.loglik:.4f}")
    for (seconds, loglik), name in found:
        gap, factor = own.loglik - loglik, targets.get(name)
        met = None if factor is None else bool(gap > -slack and seconds >= factor * own.seconds)
        target = "" if factor is None else f"{factor:g}× {name}"
        accuracy = f"log-likelihood {gap:+.1e} from the peer's"
        yield Row(task, own.seconds, accuracy, name, seconds, target=target, met=met)


def growth(task: str, prepare: Callable[[int], Callable[[], object]], size: int) -> Row:
    """`prepare` makes the data of a given size, and gives the fit to run."""
    (short, less), _ = in_fresh_process(_cost, prepare, size)
    (long, more), top = in_fresh_process(_cost, prepare, 10 * size)
    return Row(
        task,
        long,
        f"the fit allocates {more:.0f} MB, or {more / less:.1f}× as much",
        megabytes=top,
        growth=long / short,
        target="at most 12× the time and memory",
        met=bool(max(long / short, more / less) <= 12),
    )


def _cost(prepare: Callable[[int], Callable[[], object]], size: int) -> tuple[float, float]:
    """The time of a fit, and the most megabytes that it allocates."""
    fit = prepare(size)
    seconds = timed(fit)[0]
    tracemalloc.start()
    fit()
    return seconds, tracemalloc.get_traced_memory()[1] / 1e6
