"""Files in and out. The package itself stays light, because the core imports its registry."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixshrink.io.read import read_table

__all__ = ["read_table"]


def __getattr__(name: str) -> Any:
    if name == "read_table":
        from mixshrink.io.read import read_table

        return read_table
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
