"""Rows with a missing value: dropped, counted, and reported in one warning."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixshrink.errors import InputError, counted, warn
from mixshrink.numerics.arrays import Bools


@dataclass(frozen=True)
class Tally:
    """How many rows were read and dropped, and whether each column had a missing value."""

    rows: int
    dropped: int
    gaps: dict[Hashable, bool]

    @classmethod
    def of(cls, missing: dict[Hashable, Bools]) -> tuple[Bools, Self]:
        """The complete rows, and their tally. `missing` says where each column is missing."""
        lost = np.logical_or.reduce(list(missing.values()))
        gaps = {name: bool(where.any()) for name, where in missing.items()}
        return ~lost, cls(lost.size, int(lost.sum()), gaps)

    @classmethod
    def total(cls, tallies: Sequence[Self]) -> Self:
        gaps: dict[Hashable, bool] = {}
        for tally in tallies:
            gaps |= {name: gap or gaps.get(name, False) for name, gap in tally.gaps.items()}
        return cls(sum(t.rows for t in tallies), sum(t.dropped for t in tallies), gaps)

    def report(self, fate: str = "Dropped") -> tuple[str, ...]:
        """The one warning on dropped rows, which is also a note."""
        if not self.rows:
            raise InputError("The table has no rows.")
        if not self.dropped:
            return ()
        where = ", ".join(repr(name) for name, gap in self.gaps.items() if gap)
        if self.dropped == self.rows:
            raise InputError(
                f"Every row has a missing value in {where}, so nothing is left to fit."
            )
        dropped = counted(self.dropped, "row")
        warn(note := f"{fate} {dropped} of {self.rows:,} with a missing value in {where}.")
        return (note,)


def complete_rows(missing: dict[Hashable, Bools], fate: str = "Dropped") -> tuple[Bools, str]:
    """The rows with nothing missing, and a sentence on the others, which is also a warning."""
    kept, tally = Tally.of(missing)
    return kept, "".join(tally.report(fate))
