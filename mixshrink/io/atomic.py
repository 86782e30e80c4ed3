"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mixshrink.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` only if the block succeeds.

    The temporary name ends with the real one, so writers that go by the extension still work.
    """
    named = Path(path).expanduser()
    try:
        if named.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        if named.exists() and not named.is_file():
            # A device or a pipe has no contents to protect, and must not be replaced.
            yield named
            return
        target = named.resolve()
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
        temporary = target.with_name(f".{secrets.token_hex(4)}.{named.name[-100:]}")
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
