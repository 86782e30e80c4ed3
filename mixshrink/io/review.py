"""A last look at the columns that were read: for gaps, given orders, and what seems wrong."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixshrink.io.cells.coded import locate
from mixshrink.io.cells.convert import Kind
from mixshrink.io.doubts import FarCodes, doubt_blanks, doubt_margins, doubt_spellings
from mixshrink.io.gaps import Gaps
from mixshrink.io.labelled import places, remember_codes
from mixshrink.io.notes import Notes

# Without knowing which columns are labels, `read_table` judges by this many rows.
_SAMPLE_ROWS = 20_000


@dataclass(frozen=True)
class Wanted:
    """A column of the file, and what to read it as. One that is `in_use` is also checked."""

    position: int
    kind: Kind
    in_use: bool = True


class Review:
    """One reading of a file, whole or in pieces. It is `literal` if no fit says what is a unit."""

    def __init__(
        self,
        wanted: Mapping[str, Wanted],
        gaps: Gaps,
        scales: Sequence[Sequence[str]],
        notes: Notes,
        literal: bool = False,
    ) -> None:
        self._wanted, self._gaps, self._scales = wanted, gaps, scales
        self._notes, self._literal = notes, literal
        self._codes: dict[str, FarCodes] = defaultdict(FarCodes)

    def piece(self, frame: pd.DataFrame) -> pd.DataFrame:
        for name in frame.columns:
            column, values = self._wanted[name], frame[name]
            if values.dtype.kind in "fiu" and column.in_use and column.kind != "date":
                self._codes[name].see(values)
            elif _is_text(values) and column.in_use and column.kind != "spare":
                frame[name] = self._without_na(values, column)
            if self._scales and values.dtype.kind == "O" and column.kind != "label":
                self._put_in_order(frame, name)
        measured = [name for name in frame.columns if self._wanted[name].kind == "number"]
        doubt_margins(frame.iloc[:_SAMPLE_ROWS][measured], self._notes)
        return frame

    def whole(self, frame: pd.DataFrame) -> pd.DataFrame:
        for name, values in self.piece(frame).items():
            if not (self._wanted[name].in_use and _is_text(values)):
                continue
            sample = values.iloc[:_SAMPLE_ROWS] if self._literal else values
            labels = pd.Index(sample.dropna().unique())
            is_prose = self._literal and 2 * len(labels) > len(sample)
            if not is_prose:
                doubt_spellings(name, labels, self._notes)
        self.finish()
        return frame

    def finish(self) -> None:
        for name, codes in self._codes.items():
            codes.report(name, self._notes)

    def _without_na(self, values: pd.Series, column: Wanted) -> pd.Series:
        if column.kind == "label":
            if self._literal:
                return values
            doubt_blanks(str(values.name), values, self._notes)
            return self._gaps.in_units(values, column.position)
        judge = self._gaps.in_names if self._literal else self._gaps.in_variable
        return judge(values, column.position)

    def _put_in_order(self, frame: pd.DataFrame, name: str) -> None:
        """A column whose words are all on one of the user's scales gets that order and codes."""
        if frame[name].dtype == object and not _is_text(frame[name]):
            return
        codes, words = pd.factorize(frame[name])
        for scale in self._scales:
            found = np.array(locate(list(map(str, words)), scale), int)
            if len(found) and found.all():
                frame[name] = pd.Categorical.from_codes(np.r_[found - 1, -1][codes], list(scale))
                remember_codes(frame, name, places(scale))
                return
            if 2 * np.count_nonzero(found) > len(found):
                stray = words[np.argmin(found)]
                text = f"Column {name!r} has {stray!r}, which order= does not list, so it has none."
                self._notes.warn(text, name)


def _is_text(values: pd.Series) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) == "string"
    return isinstance(values.dtype, pd.StringDtype)
