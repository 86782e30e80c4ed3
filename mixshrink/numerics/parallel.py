"""Spread work over threads or the user's executor, with results in a fixed order.

Work is cut into pieces by the size of the problem alone, never by the number of workers, so that
a result is the same on any number of threads or machines.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from mixshrink.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Runtime:
    """How a call runs. An entry point sets it once, so that estimators need not pass it along.

    `executor` is anything with `submit`: a `concurrent.futures` executor or a Dask client.
    `progress=None` shows progress only when standard error is a terminal.
    """

    seed: int = 0
    executor: Any = None
    progress: bool | None = False

    def __post_init__(self) -> None:
        check_seed(self.seed)
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor= takes a concurrent.futures executor or a Dask client.")

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has no executor, which belongs to one process."""
        return type(self), (self.seed, None, self.progress)

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _RUNTIME.set(self)
        try:
            yield
        finally:
            _RUNTIME.reset(token)


_RUNTIME: ContextVar[Runtime | None] = ContextVar("runtime", default=None)
_WORKER = threading.local()


def check_seed(seed: object) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed= takes a whole number from 0 up, not {seed!r}.")


def runtime() -> Runtime:
    """The settings of the call in progress."""
    return _RUNTIME.get() or Runtime()


def thread_count() -> int:
    """`MIXSHRINK_THREADS` if set, or else the number of cores that this process may use."""
    if setting := os.environ.get("MIXSHRINK_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"MIXSHRINK_THREADS must be a whole number from 1 up: {setting!r}.")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tiles(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `range(length)`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SingleBlasThread:
    """Hold BLAS to one thread while any caller is inside. The limit is shared by the process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._limit = _blas().limit(limits=1, user_api="blas")
                _give_up_control()
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers == 0:
                self._limit.restore_original_limits()
                _give_up_control()


def _give_up_control() -> None:
    """threadpoolctl obeys only the thread that last set a limit, until that leaves a `with` block.

    Our first caller and our last may be different threads.
    """
    with _blas().limit(limits=None):
        pass


single_blas_thread = _SingleBlasThread()


def thread_map(
    function: Callable[[T], R], items: Sequence[T], label: str = "", light: bool = False
) -> list[R]:
    """`[function(item) for item in items]` on this machine's threads. For NumPy-bound tiles.

    `light` work is many short NumPy calls. Threads would only queue for the GIL, so it gets none.
    """
    workers = 1 if light or getattr(_WORKER, "busy", False) else min(thread_count(), len(items))
    with single_blas_thread:
        if workers <= 1:
            return list(track(map(function, items), len(items), label))
        pool, seed = ThreadPoolExecutor(workers), runtime().seed
        try:
            results = pool.map(lambda item: _as_worker(function, item, seed), items)
            return list(track(results, len(items), label))
        finally:
            pool.shutdown(cancel_futures=True)


def task_map(function: Callable[[T], R], items: Sequence[T], label: str = "") -> list[R]:
    """Like `thread_map`, but on the user's executor when there is one. For coarse tasks.

    `function` and `items` must be picklable: use a module-level function and `functools.partial`.
    A fit computes some results on first use, so if its executor has closed, threads do the work.
    """
    current = runtime()
    if current.executor is None or getattr(current.executor, "status", None) == "closed":
        return thread_map(function, items, label)
    try:
        futures = [
            current.executor.submit(_as_worker, function, item, current.seed) for item in items
        ]
    except RuntimeError as error:
        if "after shutdown" not in str(error):
            raise
        return thread_map(function, items, label)
    try:
        return list(track((future.result() for future in futures), len(items), label))
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _as_worker(function: Callable[[T], R], item: T, seed: int) -> R:
    """Run one piece. Work nested inside it stays on this thread."""
    was_busy, _WORKER.busy = getattr(_WORKER, "busy", False), True
    try:
        with Runtime(seed).active(), single_blas_thread:
            return function(item)
    finally:
        _WORKER.busy = was_busy


def track(steps: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Pass `steps` through, with a bar on standard error if it has a label and one is wanted."""
    if not label or not wants_bar(runtime().progress):
        yield from steps
        return
    with new_bar() as bar:
        yield from bar.track(steps, total=total, description=label)


def wants_bar(progress: bool | None) -> bool:
    """None asks for one only if standard error is a terminal."""
    return (sys.stderr is not None and sys.stderr.isatty()) if progress is None else progress


def new_bar() -> Any:
    """A progress display on standard error."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(console=console, transient=console.is_terminal, redirect_stdout=False)
