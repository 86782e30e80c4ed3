"""The flag --plot."""

from pathlib import Path
from typing import Any

from mixshrink.errors import check_choice


def check_picture(path: Path | None) -> None:
    """Refuse a name that cannot be written before the work, and not after it."""
    if path:
        check_choice("kind of picture", path.suffix.lower(), (".png", ".svg", ".pdf"))


def draw(result: Any, path: Path | None, **options: Any) -> None:
    """Write `result.plot(**options)`, if a picture was asked for."""
    from mixshrink.io.atomic import atomic_write

    if path:
        with atomic_write(path) as temporary:
            result.plot(**options).savefig(temporary, dpi=150)
