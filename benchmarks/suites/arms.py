"""ARMS: the exact path beside scipy.stats and bare np.exp, the near-linear one, and `fit_arms`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed
from mixshrink.numerics.parallel import thread_map, tiles

Columns = dict[str, np.ndarray]

_DENSE = "dense scipy.stats"


def bare_exp(pairs: int) -> float:
    """np.exp at its best: in the cache, with no underflow, on the threads that ARMS uses."""
    size = 2**16
    values = np.random.default_rng(0).uniform(-20, 0, size)

    def work(part: slice) -> None:
        out = np.empty(size)
        for _ in range(part.stop - part.start):
            np.exp(values, out=out)

    return timed(lambda: thread_map(work, tiles(pairs // size, pairs // size // 32 + 1)))[0]


def overlapping(kind: str, k: int) -> Columns:
    """Distinct units whose likelihoods reach nearly every atom, so that no pair can be skipped."""
    rng = np.random.default_rng(0)
    if kind == "normal":
        se = rng.uniform(1, 2, k)
        return {"estimate": rng.normal(0, np.hypot(0.5, se)), "se": se}
    size = 100 + rng.permutation(k) * (400 / k)
    if kind == "Poisson":
        return {"count": rng.poisson(size * rng.gamma(100, 0.001, k)), "exposure": size}
    trials = 1000 + rng.permutation(k)
    return {"successes": rng.binomial(trials, rng.beta(3000, 9000, k)), "trials": trials}


def heavy_tailed(k: int) -> Columns:
    rng = np.random.default_rng(0)
    se = 10 ** rng.uniform(-2, 1, k)
    return {"estimate": rng.standard_t(2, k) + se * rng.normal(size=k), "se": se}


def dense_means(columns: Columns, rows: Any = slice(None)) -> np.ndarray:
    """The paper's formula as it reads, on 80 MB of the matrix at a time."""
    first, second = columns.values()
    atoms = first if "se" in columns else first / second

    def means(y: np.ndarray, size: np.ndarray) -> np.ndarray:
        if "se" in columns:
            logs = stats.norm.logpdf(y, atoms, size)
        elif "trials" in columns:
            logs = stats.binom.logpmf(y, size, atoms)
        else:
            logs = stats.poisson.logpmf(y, size * atoms)
        return softmax(logs, axis=1) @ atoms

    y, size = first[rows, None], second[rows, None]
    return np.concatenate([means(y[p], size[p]) for p in tiles(len(y), 10**7 // len(atoms))])


def _estimates(columns: Columns, exact: bool | None) -> np.ndarray:
    given: dict[str, Any] = columns
    return ms.shrink(**given, method=ms.ARMS(exact=exact)).estimate.to_numpy()


def _exact_rows(k: int) -> Iterator[Row]:
    floor = bare_exp(k * k)
    for kind in ("binomial", "Poisson", "normal"):
        columns = overlapping(kind, k)
        seconds, ours = timed(partial(_estimates, columns, True))
        dense_seconds, dense = timed(partial(dense_means, columns), 1)
        error = float(np.abs(ours - dense).max())
        row = partial(Row, f"arms, exact, {k:,} {kind} units", seconds, f"{error:.0e} from dense")
        met = error <= 1e-10 and dense_seconds >= 100 * seconds
        yield row(_DENSE, dense_seconds, target="100× faster, to 1e-10", met=met)
        yield row("bare np.exp", floor, target="at most 3× as long", met=seconds <= 3 * floor)


def _near_linear(k: int) -> tuple[float, float, float, np.ndarray]:
    """Seconds for the estimates and for the whole table, the fit's bound, and the estimates."""
    columns: dict[str, Any] = heavy_tailed(k)
    _estimates(heavy_tailed(1000), False)
    first, fit = timed(lambda: _with_estimates(ms.shrink(**columns, method="arms")), 1)
    rest, table = timed(lambda: fit.table, 1)
    return first, first + rest, fit.error_bound, table["estimate"].to_numpy()


def _with_estimates(fit: Any) -> Any:
    _ = fit.estimate
    return fit


def _near_linear_rows(k: int) -> Iterator[Row]:
    (*small, _, _), _ = in_fresh_process(_near_linear, k // 10)
    (*times, bound, ours), megabytes = in_fresh_process(_near_linear, k)
    columns = heavy_tailed(k)
    checked = np.r_[np.argsort(columns["estimate"])[[0, 10, 100, -101, -11, -1]], :94]
    error = np.max(np.abs(ours[checked] - dense_means(columns, checked)) / columns["se"][checked])
    for what, seconds, before in zip(("estimates", "table"), times, small, strict=True):
        yield Row(
            f"arms, {what} of {k:,} heavy-tailed units",
            seconds,
            f"{error:.0e} se from dense on 100 units; bound {bound:.0e}",
            megabytes=megabytes,
            growth=seconds / before,
            target="1e-6 se, 1 GB, growth at most 15",
            met=bool(max(error, bound) <= 1e-6 and megabytes < 1000 and seconds <= 15 * before),
        )


def _multinomial(k: int) -> tuple[pd.DataFrame, Any, Callable[[Any, Any], Any]]:
    rng, names = np.random.default_rng(0), list("abcdefgh")
    counts = pd.DataFrame(rng.multinomial(60, rng.dirichlet(np.full(8, 5.0), k)), columns=names)

    def loglik(rows: pd.DataFrame, atoms: np.ndarray) -> np.ndarray:
        return stats.multinomial.logpmf(rows[names].to_numpy(), 60, atoms)

    return counts.assign(unit=np.arange(k)), ms.likelihoods.Multinomial(names), loglik


def _linear(k: int) -> tuple[pd.DataFrame, Any, Callable[[Any, Any], Any]]:
    rng, names = np.random.default_rng(0), list("abcde")
    x, slopes = rng.normal(size=(k, 20, 5)), rng.normal(0, 0.5, (k, 5, 1))
    y = (x @ slopes)[:, :, 0] + rng.normal(size=(k, 1)) + rng.normal(size=(k, 20))
    data = pd.DataFrame(x.reshape(-1, 5), columns=names).assign(y=y.ravel())

    def loglik(rows: pd.DataFrame, atoms: np.ndarray) -> np.ndarray:
        line = atoms[:, 0] + rows[names].to_numpy() @ atoms[:, 1:6].T
        return stats.norm.logpdf(rows[["y"]], line, atoms[:, 6]).sum(axis=0)

    likelihood = ms.likelihoods.Linear("y", " + ".join(names))
    return data.assign(unit=np.arange(k).repeat(20)), likelihood, loglik


_SEVEN_PARAMETERS = {"multinomial": _multinomial, "linear": _linear}


def _seven_parameters(name: str, k: int) -> tuple[float, float]:
    """Seconds to fit and shrink every unit, and the largest error in five of them."""
    data, likelihood, loglik = _SEVEN_PARAMETERS[name](k)

    def work() -> tuple[np.ndarray, pd.DataFrame]:
        fit = ms.fit_arms(data, unit="unit", likelihood=likelihood)
        return fit.atoms.to_numpy(), fit.expect()

    seconds, (atoms, ours) = timed(work, 2)
    dense = [softmax(loglik(data[data["unit"] == unit], atoms)) @ atoms for unit in range(5)]
    return seconds, float(np.abs(ours[:5].to_numpy() - dense).max())


def _general_rows(k: int) -> Iterator[Row]:
    floor = bare_exp(k * k)
    for name in _SEVEN_PARAMETERS:
        (seconds, error), megabytes = in_fresh_process(_seven_parameters, name, k)
        yield Row(
            f"fit_arms, {name}, 7 parameters, {k:,} units",
            seconds,
            f"{error:.0e} from dense on 5 units",
            "bare np.exp",
            floor,
            megabytes,
            target="at most 4× as long, under 1 GB",
            met=seconds <= 4 * floor and megabytes < 1000 and error <= 1e-10,
        )


def _fitted_row(k: int) -> Row:
    columns: dict[str, Any] = overlapping("normal", k)
    method = ms.ARMS(weights="fitted")
    seconds, fit = timed(lambda: _with_estimates(ms.shrink(**columns, method=method)))
    certified = "within 1e-4 of the optimum" if fit.converged else "did not converge"
    return Row(f"arms, fitted weights, {k:,} normal units", seconds, certified)


def run(scale: float = 1.0) -> Iterator[Row]:
    yield from _exact_rows(int(10_000 * scale))
    yield _fitted_row(int(10_000 * scale))
    yield from _near_linear_rows(int(1_000_000 * scale))
    yield from _general_rows(int(50_000 * scale))
