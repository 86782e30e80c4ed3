"""The command line.

Nothing in this package imports NumPy or pandas at module level, so that `--help` is quick.
"""

from mixshrink.cli.app import main

__all__ = ["main"]
