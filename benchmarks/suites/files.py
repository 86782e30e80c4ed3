"""Reading CSV beside pandas, and the memory of `mixshrink fit` as its file grows."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import mixshrink as ms
from benchmarks.harness import Row, in_fresh_process, timed_in_turn
from mixshrink.cli import main

_UNITS = 100_000
_ROWS_A_WRITE = 1_000_000


def run(rows: int = 10_000_000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield _reading(Path(folder), rows, ratings=False)
        yield _reading(Path(folder), rows, ratings=True)
        yield _fitting(Path(folder), rows // 2)


def _write(path: Path, rows: int, ratings: bool = False) -> Path:
    """Names with measurements at full precision, or else numbered units with whole ratings."""
    rng = np.random.default_rng(0)
    names, level = pa.array([f"unit{i}" for i in range(_UNITS)]), rng.normal(size=_UNITS)
    with path.open("wb") as file:
        file.write(b"unit,value\n")
        for start in range(0, rows, _ROWS_A_WRITE):
            unit = rng.integers(0, _UNITS, min(_ROWS_A_WRITE, rows - start))
            value = rng.normal(level[unit])
            columns = [unit, np.rint(value).astype(int)] if ratings else [names.take(unit), value]
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table(columns, ["unit", "value"]), file, options)
    return path


def _reading(folder: Path, rows: int, ratings: bool) -> Row:
    path = _write(folder / "small.csv", rows // 10, ratings)
    (smaller,) = timed_in_turn(partial(ms.read_table, path))
    path = _write(folder / "table.csv", rows, ratings)
    seconds, peer_seconds = timed_in_turn(partial(ms.read_table, path), partial(pd.read_csv, path))
    ours, theirs = ms.read_table(path), pd.read_csv(path)
    gap = float((ours["value"] - theirs["value"]).abs().max())
    agree = ours["unit"].equals(theirs["unit"]) and gap < 1e-12
    return Row(
        f"read_table, {rows:,} rows of {'whole numbers' if ratings else 'names and floats'}",
        seconds,
        f"largest difference {gap:.0e}" if agree else "differs from pandas",
        f"pandas {pd.__version__} read_csv",
        peer_seconds,
        in_fresh_process(_read, path)[1],
        seconds / smaller,
        "at most 1.5× pandas",
        agree and seconds <= 1.5 * peer_seconds,
    )


def _read(path: Path) -> None:
    ms.read_table(path)


def _fitting(folder: Path, rows: int) -> Row:
    path, result = folder / "table.csv", folder / "fit.parquet"
    smaller, less = in_fresh_process(_fit, _write(path, rows), result)
    whole = ms.shrink(ms.read_table(path), unit="unit", value="value").estimate
    gap = np.abs(pd.read_parquet(result)["estimate"].to_numpy() - whole.to_numpy()).max()
    seconds, more = in_fresh_process(_fit, _write(path, 10 * rows), result)
    return Row(
        f"mixshrink fit, {10 * rows:,} rows in {_UNITS:,} units",
        seconds,
        f"on {rows:,} rows: within {gap:.0e} of the fit in memory, and {less:.0f} MB",
        megabytes=more,
        growth=seconds / smaller,
        target="memory grows under 50% at 10× the rows",
        met=bool(more < 1.5 * less and gap < 1e-10),
    )


def _fit(path: Path, result: Path) -> float:
    start = time.perf_counter()
    result.unlink(missing_ok=True)
    with suppress(SystemExit):
        main(["fit", str(path), "--unit", "unit", "--value", "value", "-o", str(result)])
    if not result.exists():
        raise RuntimeError("mixshrink fit failed")
    return time.perf_counter() - start
