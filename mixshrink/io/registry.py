"""The closed list of types that a saved fit may hold."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

TYPES: dict[str, type] = {}


def saved(tag: str) -> Callable[[T], T]:
    """Let a dataclass be written to, and rebuilt from, a saved fit.

    The tag is `"<package>.<name>"`. It and the class's field names are the file format: they
    outlive any renaming of the class, a new field needs a default, and any other change needs a
    migration. Fields hold None, numbers, text, arrays, pandas objects, other saved types, and
    tuples, lists or dicts of those. A field with `metadata=UNSAVED` is left out and must have a
    default.
    """

    def register(cls: T) -> T:
        TYPES[tag] = cls
        return cls

    return register


UNSAVED = {"saved": False}
# For a field that may hold the user's own object: it is then saved as None.
SAVED_IF_POSSIBLE = {"saved": "if possible"}
