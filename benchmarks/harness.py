"""What every benchmark uses: a row of the table, a timer and a memory gauge."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One measurement of ours beside a peer's. What was not measured is None."""

    task: str
    seconds: float
    accuracy: str
    peer: str = ""
    peer_seconds: float | None = None
    megabytes: float | None = None
    growth: float | None = None
    """Our time at ten times the size, over our time."""
    target: str = ""
    met: bool | None = None


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The best wall time of `repeats` runs, and the result. Slow work is run only once."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if times[-1] > 8:
            break
    return min(times), result


def timed_in_turn(*works: Callable[[], Any], rounds: int = 9) -> list[float]:
    """The median wall time of each. They take turns, so that a slow spell falls on all alike."""
    times = [[timed(work, 1)[0] for work in works] for _ in range(rounds)]
    return [statistics.median(each) for each in zip(*times, strict=True)]


def in_fresh_process(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Run a module-level function in a new interpreter. Gives its result and peak resident MB."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    return work(*arguments), peak_megabytes()


def peak_megabytes() -> float:
    """The most resident memory that this process has held."""
    if sys.platform == "linux":
        # ru_maxrss would carry over the parent's peak through exec.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
