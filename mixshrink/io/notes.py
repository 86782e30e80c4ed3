"""What a reader dropped, guessed or doubted. It travels with the table, into a fit's notes."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from mixshrink.errors import warn
from mixshrink.io.names import fold

_KEY = "mixshrink.notes"


class Notes:
    """Each sentence once. One about a `column` matters only to a fit that uses that column.

    A doubt about a `cell`'s value lapses once the column no longer holds that value.
    """

    def __init__(self) -> None:
        self._found: dict[str, tuple[str | None, Any]] = {}

    def add(self, text: str, column: str | None = None, cell: Any = None) -> None:
        self._found.setdefault(text, (column, cell))

    def warn(self, text: str, column: str | None = None, cell: Any = None) -> None:
        is_doubted = cell is not None and (column, cell) in self._found.values()
        if text not in self._found and not is_doubted:
            self.add(text, column, cell)
            warn(text)

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put them in the frame's `attrs`, as plain data, which pandas can copy and save."""
        if self._found:
            frame.attrs[_KEY] = frame.attrs.get(_KEY, {}) | self._found
        return frame

    def sentences(self) -> tuple[str, ...]:
        return tuple(self._found)


def notes_of(data: Any, used: Iterable[Hashable] | None = None) -> tuple[str, ...]:
    """The reader's notes on a table or a Series, and on the columns in use: by default all."""
    if not isinstance(data, pd.DataFrame | pd.Series) or not (notes := data.attrs.get(_KEY)):
        return ()
    frame = pd.DataFrame(data)
    positions = {fold(name): j for j, name in enumerate(frame.columns)}
    in_use = positions.keys() if used is None else positions.keys() & set(map(fold, used))

    def applies(column: str | None, cell: Any) -> bool:
        if column is None or fold(column) not in in_use:
            return column is None
        return cell is None or bool(frame.iloc[:, positions[fold(column)]].isin([cell]).any())

    return tuple(text for text, about in notes.items() if applies(*about))


def rows_were_dropped(notes: Iterable[str]) -> bool:
    """Whether any note, of the reader or of the fit, tells of rows that were not used."""
    return any("Dropped" in note or " left out" in note for note in notes)
