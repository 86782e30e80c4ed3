"""Groups of flags that are defined once and shared by the commands."""

import inspect
import os
import stat
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

from mixshrink.cli.messages import say
from mixshrink.errors import InputError

_READ, _WRITTEN = ("file", "saved", "new"), ("output", "save", "report", "plot")


class Options:
    """The base of a dataclass whose fields are flags. A command takes one as a single parameter."""


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer wants it, with a parameter for each flag of each group."""
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Options):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    def expanded(**flags: Any) -> None:
        outputs = _checked_outputs(flags)
        built = {
            name: group(
                **{field: flags.pop(field) for field in inspect.signature(group).parameters}
            )
            for name, group in groups.items()
        }
        before = {path: _stamp(path) for path in outputs}
        command(**flags, **built)
        if written := [str(path) for path in outputs if _stamp(path) != before[path]]:
            say(f"Wrote {', '.join(written)}.")

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in parameters}
    expanded.__doc__ = command.__doc__
    return expanded


def _stamp(path: Path) -> tuple[int, int] | None:
    """What changes when the file is replaced."""
    try:
        status = _place(path).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _checked_outputs(flags: dict[str, Any]) -> list[Path]:
    """Before any work, refuse an output that cannot be written or would replace another file."""
    outputs = []
    read = [Path(flags[name]) for name in _READ if isinstance(flags.get(name), str | Path)]
    taken = {_identity(path): "is the file being read" for path in read}
    for name in _WRITTEN:
        if not isinstance(path := flags.get(name), Path) or str(path) == "-":
            continue
        if (file := _identity(path)) in taken:
            raise InputError(f"--{name} {path} {taken[file]}. Choose another name.")
        if not _place(path).parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        taken[file] = f"is also --{name}"
        outputs.append(path)
    return outputs


def _identity(path: Path) -> Hashable:
    """What all names of one file share, through ~, links, letter case and `- < file`."""
    try:
        status = os.fstat(sys.stdin.fileno()) if str(path) == "-" else _place(path).stat()
    except (OSError, ValueError, AttributeError):
        status = None
    if status and status.st_ino and stat.S_ISREG(status.st_mode):
        return status.st_dev, status.st_ino
    return os.path.normcase(_place(path))


def _place(path: Path) -> Path:
    # Path.expanduser raises for a name such as ~backup.csv, which means no user's folder.
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111
