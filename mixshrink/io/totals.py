"""Rows that add up or average other rows, told by their numbers in any language.

The evidence is the chance that a row of data would agree so closely by accident: about the width
of the agreement, over the room that the value had to fall in.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixshrink.io.cells.column import trimmed
from mixshrink.io.cells.numbers import either_way
from mixshrink.io.formats.base import Chunk
from mixshrink.numerics.arrays import Bools, Floats, Ints

KINDS = ("sum", "mean")
CONVINCING, SUGGESTIVE = 1e-4, 1e-3
_LABEL_COLUMNS, _NUMBER_COLUMNS = 8, 40
# What a telling label, or an empty cell where data has none, is worth as a chance of its own.
_SIGN = 1e-2
_WORDS = {
    "sum": "(sub-?)?totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого",
    "mean": "averages?|avg|means?|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|平均|среднее",
    "other": r"median|standard deviation|std?\.? ?dev",
    "any": "overall|combined|pooled",
}


def kind_named(label: str) -> str | None:
    """The kind of summary that a label would name, if it were not a firm or a film."""
    word = label.casefold().rstrip(":.")
    found = (k for k, words in _WORDS.items() if re.fullmatch(f"(grand |overall )?({words})", word))
    return next(found, None)


@dataclass(frozen=True)
class Grid:
    """The first columns of some rows, as text ("" if empty) and as numbers (NaN if none).

    `numbers` has a row for each column under a decimal point, and then for each under a comma.
    """

    rows: Ints
    words: np.ndarray
    numbers: Floats

    @classmethod
    def of(cls, chunk: Chunk) -> Self:
        columns = [cells.tidied() for cells in list(chunk.values())[:_NUMBER_COLUMNS]]
        words = [trimmed(c.values).fill_null("").to_numpy(False) for c in columns[:_LABEL_COLUMNS]]
        numbers = np.array([either_way(cells) for cells in columns]).swapaxes(0, 1)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        return cls(chunk[0].rows.to_numpy(), np.array(words), np.concatenate(numbers))

    def take(self, index: Bools | slice) -> Self:
        return type(self)(self.rows[index], self.words[:, index], self.numbers[:, index])

    @property
    def is_number(self) -> Bools:
        """For each cell of `words`."""
        point, comma = np.split(np.isfinite(self.numbers), 2)
        return (point | comma)[: len(self.words)]

    def label(self, i: int) -> str:
        """A row's cell that names a summary, or else its first filled one."""
        filled = [word for word in self.words[:, i] if word]
        return next(filter(kind_named, filled), filled[0] if filled else "")


@dataclass(frozen=True)
class Moments:
    """Of the values that each claim may summarise. `squares` are taken about the claim."""

    count: Floats
    total: Floats
    squares: Floats

    def chances(self, claim: Floats) -> dict[str, Floats]:
        """By kind: the chance of such an agreement, or NaN where the claim does not agree."""
        step = _last_place(claim)
        with np.errstate(all="ignore"):
            mean = self.total / self.count
            spread = np.sqrt(np.maximum(self.squares / self.count - (mean - claim) ** 2, 0))
            # A sum lies beyond all its terms, as only one row in so many does.
            room = {"sum": np.abs(self.total) * (self.count + 1), "mean": 2 * spread}
            misses = {"sum": np.abs(self.total - claim), "mean": np.abs(mean - claim)}
            # Rounded terms need not add up exactly, and a whole number is seldom a rounded mean.
            slack = {"sum": 1e-3 * np.abs(claim), "mean": np.where(step < 1, 0.501 * step, 0)}
            return {
                kind: np.where(
                    misses[kind] <= slack[kind] + 1e-9 * np.abs(claim),
                    np.where(
                        (self.count > 1) & (room[kind] > 1e-6 * np.abs(claim)),
                        np.minimum(np.maximum(step, 2 * misses[kind]) / room[kind], 1),
                        1,
                    ),
                    np.nan,
                )
                for kind in KINDS
            }


def _last_place(x: Floats) -> Floats:
    """The worth of the last digit that is not zero: 0.1 for 17.9, and 100 for 1,500."""
    step = 1e-9 * np.abs(x)
    for places in range(9, -10, -1):
        with np.errstate(all="ignore"):
            is_round = np.abs(np.round(x, places) - x) <= 1e-12 * np.abs(x)
        step = np.where(is_round, 10.0**-places, step)
    return np.where(x == 0, 1, step)


@dataclass(frozen=True)
class Verdict:
    """`kind` is what the row agrees with, or is named as. `chance` is 1 if it shows nothing."""

    kind: str | None
    chance: float


def may_be_total(row: Grid, near: Grid) -> bool:
    """Whether a row is odd enough, beside some of the others, to be judged against them all."""
    beyond = np.abs(row.numbers[:, 0]) >= 0.99 * np.abs(np.nansum(near.numbers, axis=1))
    is_new = _is_new(row, near).any()
    return bool(kind_named(row.label(0)) or _gaps(row, near).any() or (is_new and beyond.any()))


def judge(row: Grid, others: Iterable[Grid]) -> Verdict:
    """How far one row shows itself to be the sum or the mean of all the others."""
    claim, label = row.numbers[:, 0], row.label(0)
    count, total, squares = np.zeros((3, len(claim)))
    gaps, is_new = np.ones((2, len(row.words)), bool)
    is_label_new = True
    for grid in others:
        count += np.isfinite(grid.numbers).sum(axis=1)
        total += np.nansum(grid.numbers, axis=1)
        with np.errstate(over="ignore"):
            squares += np.nansum((grid.numbers - claim[:, None]) ** 2, axis=1)
        gaps &= _gaps(row, grid)
        is_new &= _is_new(row, grid)
        is_label_new &= not (grid.words == label).any()
    named = kind_named(label)
    if named != "sum" and not is_label_new:  # Average is also a grade.
        named = None
    if named == "other" or not (named or gaps.any() or is_new.any()):
        return Verdict(named, 1)
    signs = bool(named) + bool(gaps.any())
    verdicts = []
    for kind, both in Moments(count, total, squares).chances(claim).items():
        for chances, tested in zip(*(np.split(x, 2) for x in (both, squares > 0)), strict=True):
            telling = chances[chances < 1]
            if kind == named and len(telling):
                return Verdict(kind, 0)
            if len(telling):
                chance = telling.prod() * _SIGN**signs * tested.sum() / len(telling)
                # With no other sign it may be a unit that outweighs the rest, or an imputed mean.
                is_bare = 2 * len(telling) <= tested.sum() or len(telling) < 1 + (kind == "mean")
                least = CONVINCING if not signs and (is_bare or count.max() < 3) else 0
                verdicts.append(Verdict(kind, max(chance, least)))
    best = min(verdicts, key=lambda verdict: verdict.chance, default=Verdict(named, 1))
    return Verdict(named, 1) if best.chance >= SUGGESTIVE else best


def _gaps(row: Grid, others: Grid) -> Bools:
    """The columns of labels that are empty in this row alone."""
    has_words = ~others.is_number.all(axis=1) | (np.arange(len(row.words)) == 0)
    return (row.words[:, 0] == "") & (others.words != "").all(axis=1) & has_words


def _is_new(row: Grid, others: Grid) -> Bools:
    """The columns where this row has a word that no other row has."""
    is_word = (row.words[:, 0] != "") & ~row.is_number[:, 0]
    return is_word & ~(others.words == row.words).any(axis=1)


@dataclass(frozen=True)
class Subtotals:
    """Rows with the same mark. Those that `agree` summarise the rows up to the next such row."""

    marked: Bools
    agree: Bools
    kind: str


def find_subtotals(grid: Grid) -> Subtotals | None:
    """A mark proposes the rows, and their numbers decide. They may lie below or above a group."""
    numbers = np.unique(grid.numbers[np.isfinite(grid.numbers).sum(axis=1) > 3], axis=0)[:12]
    for direction in (slice(None), slice(None, None, -1)):
        for words, is_number in zip(grid.words, grid.is_number, strict=True):
            marks, is_sign = _marks(words[direction], is_number[direction])
            for found in _agreeing(marks, is_sign, numbers[:, direction]):
                return Subtotals(found.marked[direction], found.agree[direction], found.kind)
    return None


def _marks(words: np.ndarray, is_number: Bools) -> tuple[Ints, Bools]:
    """What a row may share with other subtotals: a word, an empty cell, or the " Total" that it
    adds to its group's label. Also whether each mark is itself a sign of a subtotal.
    """
    marks, last = words.copy(), ""
    marks[is_number] = None
    for i in np.flatnonzero(np.r_[True, words[1:] != words[:-1]]) if not is_number.all() else ():
        if last and last in words[i] and last != words[i] and not is_number[i]:
            marks[i] = "\0" + words[i].replace(last, "", 1)
        last = words[i] or last
    codes, distinct = pd.factorize(marks)
    codes[np.bincount(codes + 1)[codes + 1] < 2] = -1
    repeated = set(codes.tolist())
    is_sign = [
        k in repeated and (not mark or mark[0] == "\0" or bool(kind_named(mark)))
        for k, mark in enumerate(distinct)
    ]
    return codes, np.array(is_sign, bool)


def _agreeing(marks: Ints, is_sign: Bools, numbers: Floats) -> Iterator[Subtotals]:
    rows = np.flatnonzero(marks >= 0)
    if not len(rows):
        return
    own = marks[rows]
    starts = pd.Series(rows + 1).groupby(own).shift(fill_value=0).to_numpy()
    for values in numbers:
        claim = values[rows]
        moments = _between(values, starts, rows)
        tested = np.bincount(own, (moments.count > 0) & np.isfinite(claim))
        for kind, chances in moments.chances(claim).items():
            agrees = np.isfinite(chances)
            n_agreeing = np.bincount(own, agrees)
            for mark in np.flatnonzero((n_agreeing >= 2) & (n_agreeing >= 0.75 * tested)):
                # A design repeats its numbers (1 + 2 = 3), so each claim counts only once.
                telling = (own == mark) & (chances < 1)
                distinct = pd.Series(chances[telling]).groupby(claim[telling]).max()
                chance = distinct.prod() * (_SIGN if is_sign[mark] else 1 / _SIGN)
                if len(distinct) > 1 and chance < CONVINCING:
                    found = np.zeros(len(marks), bool)
                    found[rows[agrees & (own == mark)]] = True
                    yield Subtotals(marks == mark, found, kind)


def _between(values: Floats, starts: Ints, ends: Ints) -> Moments:
    """Of each run of values, about the value that follows it."""
    centre = np.nanmedian(values)
    x, claim = np.nan_to_num(values - centre), values[ends] - centre
    with np.errstate(all="ignore"):
        sums = np.cumsum([np.r_[0, np.isfinite(values)], np.r_[0, x], np.r_[0, x * x]], axis=1)
        count, total, squares = sums[:, ends] - sums[:, starts]
        squares += claim * (count * claim - 2 * total)
        return Moments(count, total + count * centre, squares)


def look_like_subtotals(grid: Grid) -> Bools:
    """Rows such as "Alien Count" below the rows of Alien, with an empty cell that data lacks."""
    found = np.zeros(len(grid.rows), bool)
    for words, is_number in zip(grid.words, grid.is_number, strict=True):
        marks, is_sign = _marks(words, is_number)
        for mark in np.flatnonzero(is_sign):
            marked = (marks == mark) & (words != "")
            is_empty = grid.words == ""
            only_there = is_empty[:, marked].all(axis=1) & (is_empty[:, ~marked].sum(axis=1) < 2)
            found |= marked & only_there.any()
    return found
