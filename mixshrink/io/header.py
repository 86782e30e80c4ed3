"""The names of a file's columns, and which column a name means."""

import re
import unicodedata
from collections.abc import Sequence

from mixshrink.errors import InputError, unknown
from mixshrink.io.names import fold, wide_advice


class Header:
    """A column without a name is `column3`, and the second of two called score is `score#2`.

    Under a header of two rows, a column also answers to its `full_names` entry, which has both.
    """

    def __init__(
        self,
        names: Sequence[str],
        above: Sequence[Sequence[str]],
        file: str,
        full_names: Sequence[str] = (),
    ) -> None:
        self.names = [
            unicodedata.normalize("NFC", name) or f"column{j}" for j, name in enumerate(names, 1)
        ]
        self.unnamed = {j for j, name in enumerate(names) if not name}
        self._above, self._file = above, file
        self._folded: dict[str, list[int]] = {}
        for j, name in enumerate(self.names):
            self._folded.setdefault(fold(name), []).append(j)
        for j, name in enumerate(full_names):
            self._folded.setdefault(fold(name), [j])

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def position(self, name: str) -> int:
        found = self._matches(name)
        if len(found) > 1:
            raise InputError(
                f"{self._file} has {len(found)} columns called {name!r}. Rename all but one, or "
                f"ask for '{name}#1' or '{name}#2' (in read_table, with columns=)."
            )
        if found:
            return found[0]
        for number, row in enumerate(self._above[:50], 1):
            if fold(name) in map(fold, row):
                raise InputError(
                    f"The header of {self._file} has no column {name!r}, but row {number} has that "
                    f"name. If it is the header, give header_row={number}."
                )
        error = unknown("column", name, self.names)
        if len(self.names) == 1 and fold(name) in fold(self.names[0]):
            raise InputError(f"{error} If that is several columns, give separator=.")
        raise InputError(f"{error}{wide_advice(self.names)}")

    def distinct_name(self, position: int) -> str:
        """The column's name, with its number among those of that name if there are several."""
        name = self.names[position]
        twins = self._matches(name)
        return name if len(twins) == 1 else f"{name}#{twins.index(position) + 1}"

    def _matches(self, name: str) -> list[int]:
        alike = self._folded.get(fold(name), [])
        if not alike and (numbered := re.fullmatch(r"(.+)#([1-9]\d{0,5})", str(name))):
            return self._matches(numbered[1])[int(numbered[2]) - 1 :][:1]
        return [j for j in alike if self.names[j] == name] or alike
