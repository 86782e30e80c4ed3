"""Whether the process has a tight limit on its address space, as batch schedulers set."""

import sys

_TIGHT_BYTES = 4_500_000_000


def is_memory_capped() -> bool:
    """Threads and Arrow's allocator reserve far more addresses than they use, and that counts."""
    if sys.platform == "win32":
        return False
    import resource

    return 0 <= resource.getrlimit(resource.RLIMIT_AS)[0] < _TIGHT_BYTES
