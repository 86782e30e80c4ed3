"""The errors and warnings that mixshrink raises, and the wording they share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from importlib import import_module
from types import FrameType, ModuleType


class MixshrinkError(Exception):
    """The base of every error that mixshrink raises on purpose."""


class InputError(MixshrinkError, ValueError):
    """The data or an argument cannot be used. The message says why, and what to change."""


class MissingExtraError(MixshrinkError, ImportError):
    """An optional dependency is not installed. The message gives the install command."""


class MixshrinkWarning(UserWarning):
    """The result stands, but something happened that the user should know."""


def warn(message: str, category: type[Warning] = MixshrinkWarning) -> None:
    """Issue a warning that points at the user's line."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("mixshrink", "r_bridge"):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def unknown(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among `known`, with the near matches."""
    names = [str(choice) for choice in known]
    folded = {choice.casefold(): choice for choice in names}
    near = [repr(folded[m]) for m in difflib.get_close_matches(str(name).casefold(), folded)]
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    listed = ", ".join(names[:25]) + (f" and {len(names) - 25:,} more" if len(names) > 25 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} The choices are: {listed}.")


def check_choice(what: str, name: object, known: Iterable[object]) -> None:
    """Raise `unknown` unless `name` is one of `known`."""
    choices = list(known)
    if name not in choices:
        raise unknown(what, name, choices)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.split('.')[0]}, which is not installed. "
            f'From a mixshrink checkout, run: pip install ".[{extra}]"'
        ) from error


def counted(number: int, noun: str) -> str:
    """A count with its noun: '1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
