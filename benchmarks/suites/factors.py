"""Matrix factorisation beside flashier, and on a large sparse matrix."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed
from mixshrink.numerics.arrays import Floats

_FLASH = """function(values, rows, backfit) {
    loadNamespace("flashier")
    y <- matrix(values, rows)
    seconds <- system.time(fit <- flashier::flash(y, backfit = backfit, verbose = 0))[["elapsed"]]
    list(seconds = seconds, elbo = fit$elbo, rank = fit$n_factors)
}"""


def with_gaps(rows: int) -> Floats:
    """A sparse signal of rank 3 in 200 columns, with noise and a tenth of the cells missing."""
    rng = np.random.default_rng(0)
    left, right = (2 * rng.normal(size=(n, 3)) * (rng.random((n, 3)) < 0.25) for n in (rows, 200))
    return np.where(rng.random((rows, 200)) < 0.1, np.nan, rng.normal(left @ right.T))


def blocks(size: int) -> sparse.csr_array:
    """A square matrix with 20 cells of noise in a row, and three blocks of 60 × 60."""
    rng = np.random.default_rng(0)
    block = np.indices((60, 60)).reshape(2, -1)
    cells = np.hstack([rng.integers(0, size, (2, 20 * size)), block, block + 60, block + 120])
    values = np.r_[rng.normal(size=20 * size), np.repeat([3.0, 4.0, 5.0], 3600)]
    return sparse.csr_array((values, tuple(cells)), (size, size))


def time_gaps(rows: int) -> float:
    return timed(partial(ms.fit_factors, with_gaps(rows)), 2)[0]


def time_blocks(size: int) -> tuple[float, float]:
    """Seconds, and the largest error in a cell of each block."""
    seconds, fit = timed(partial(ms.fit_factors, blocks(size), max_rank=3), 1)
    found = fit.predict({"row": [0, 60, 120], "column": [0, 60, 120]})["estimate"]
    return seconds, float(np.abs(found - [3, 4, 5]).max())


def beside_flashier(task: str, values: Floats, backfit: bool, **measured: float) -> Row:
    from r_bridge import session

    seconds, fit = timed(partial(ms.fit_factors, values, backfit=backfit))
    accuracy, target = f"bound {fit.elbo:,.1f} at rank {fit.rank}", "3× faster; bound within 0.1%"
    sizes = measured.get("megabytes"), measured.get("growth")
    if session.why_unavailable("flashier"):
        return Row(task, seconds, accuracy, "", None, *sizes, target)
    found = session.call(_FLASH, values=values.ravel("F"), rows=len(values), backfit=backfit)
    peer, elbo, rank = (float(found[name][0]) for name in ("seconds", "elbo", "rank"))
    accuracy += f" (flashier {elbo:,.1f} at {rank:.0f})"
    met = peer >= 3 * seconds and fit.elbo >= elbo - 1e-3 * abs(elbo)
    return Row(task, seconds, accuracy, "flashier", peer, *sizes, target, met)


def run(rows: int = 2000, size: int = 10_000) -> Iterator[Row]:
    if ms.datasets.is_local("gtex"):
        gtex = ms.datasets.load("gtex").to_numpy()
        yield beside_flashier("fit_factors, gtex", gtex, True)
        yield beside_flashier("fit_factors, gtex, greedy only", gtex, False)
    seconds, megabytes = in_fresh_process(time_gaps, rows)
    growth = time_gaps(10 * rows) / seconds
    task = f"fit_factors, {rows:,} × 200 with 10% missing"
    yield beside_flashier(task, with_gaps(rows), True, megabytes=megabytes, growth=growth)
    (seconds, error), megabytes = in_fresh_process(time_blocks, size)
    yield Row(
        f"fit_factors, sparse {size:,} × {size:,}",
        seconds,
        f"block values within {error:.2g}",
        megabytes=megabytes,
        growth=time_blocks(10 * size)[0] / seconds,
        target="less memory than the dense matrix",
        met=megabytes < 8e-6 * size**2,
    )
