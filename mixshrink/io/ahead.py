"""Work on the next few pieces of a stream in threads, while the caller handles this one."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

from mixshrink.io.memory import is_memory_capped
from mixshrink.numerics.parallel import thread_count

T = TypeVar("T")
R = TypeVar("R")

# Each thread holds a piece in memory, and beyond this many the disk sets the pace.
_MOST_THREADS = 8


def ahead(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map(function, items)`, in order and in bounded memory. A single item needs no thread."""
    items, workers = iter(items), 1 if is_memory_capped() else min(thread_count(), _MOST_THREADS)
    first = list(islice(items, 2))
    if workers == 1 or len(first) < 2:
        yield from map(function, chain(first, items))
        return
    pool = ThreadPoolExecutor(workers)
    try:
        running = deque(pool.submit(function, item) for item in first)
        del first
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > workers + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
