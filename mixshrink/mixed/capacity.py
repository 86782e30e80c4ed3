"""Refuse a model that would not fit in the memory that is free, before the slow part starts."""

import re
import sys
from contextlib import suppress
from pathlib import Path

from mixshrink.errors import InputError
from mixshrink.mixed.algebra.nested import parents_of
from mixshrink.mixed.matrices import Matrices

# Anything smaller is simply tried.
_MODEST = 2e8


def check_capacity(matrices: Matrices, is_plain: bool) -> None:
    """`is_plain` means a linear model with independent residuals."""
    rows, blocks = matrices.x.shape[1], matrices.blocks
    numbers = 3 if is_plain else 12 + 2 * len(matrices.x)
    if rows > 100_000 and parents_of(blocks) is None:
        widths = [block.width for block in blocks]
        numbers += sum(4 + a * b for f, a in enumerate(widths) for b in widths[:f])
    if (needed := 8.0 * rows * numbers) > _MODEST and needed > (free := free_bytes()):
        raise InputError(
            f"This model needs at least {needed / 1e9:.2g} GB more, and {free / 1e9:.2g} GB of "
            f"memory is free. At most {float(f'{rows * free / needed:.2g}'):,.0f} of its {rows:,} "
            "rows would fit. Fit a sample of the groups, use fewer terms, or free some memory."
        )


def free_bytes() -> float:
    """The least that the machine, a container and the process's own limit leave. Linux only."""
    found = [float("inf")]
    if sys.platform == "linux":
        import resource

        with suppress(OSError):
            found.append(_kilobytes("/proc/meminfo", "MemAvailable", "SwapFree"))
            if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) >= 0:
                found.append(limit - _kilobytes("/proc/self/status", "VmSize"))
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
            found.append(limit - _kilobytes("/proc/self/status", "VmRSS"))
    return max(min(found), 0)


def _kilobytes(path: str, *names: str) -> float:
    """The total of these lines of a Linux status file, in bytes."""
    values = re.findall(rf"(?:{'|'.join(names)}):\s*(\d+)", Path(path).read_text())
    if len(values) < len(names):
        raise OSError(f"{path} lacks {names}")
    return 1024.0 * sum(map(int, values))
