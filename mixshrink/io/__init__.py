"""Files in and out. The readers are imported on first use."""

from typing import TYPE_CHECKING, Any

__all__ = ["read_table"]

if TYPE_CHECKING:
    from mixshrink.io.read import read_table
else:

    def __getattr__(name: str) -> Any:
        if name == "read_table":
            from mixshrink.io.read import read_table

            return read_table
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
