"""The public data of the case studies."""

from mixshrink.datasets.catalogue import NAMES, is_local, load

__all__ = ["NAMES", "is_local", "load"]
