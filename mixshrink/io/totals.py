"""Rows that add up or average other rows, told by their numbers in any language.

The evidence is the chance that a row of data would agree so closely by accident: about the width
of the agreement, over the room that the value had to fall in.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mixshrink.io.cells.column import MISSING, trimmed
from mixshrink.io.cells.numbers import either_way
from mixshrink.io.formats.base import Chunk
from mixshrink.numerics.arrays import Bools, Floats, Ints

KINDS = ("sum", "mean")
CONVINCING, SUGGESTIVE = 1e-4, 1e-3
_LABEL_COLUMNS, _NUMBER_COLUMNS, _MANY_ROWS = 8, 40, 100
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
    step, size = np.where(x == 0, 1, 1e-9 * np.abs(x)), np.abs(x)
    is_round = size > 0
    for places in range(9, -10, -1):
        with np.errstate(all="ignore"):
            is_round &= np.abs(np.round(x, places) - x) <= 1e-12 * size
        if not is_round.any():
            break
        step[is_round] = 10.0**-places
    return step


@dataclass(frozen=True)
class Verdict:
    """`kind` is what the row agrees with, or is named as. `chance` is 1 if it shows nothing."""

    kind: str | None
    chance: float


def may_be_total(row: Grid, near: Grid) -> bool:
    """Whether a row is odd enough, beside some of the others, to be judged against them all."""
    size, sizes = np.abs(row.numbers[:, 0]), np.abs(np.nan_to_num(near.numbers))
    is_large = size > 0.99 * np.abs(np.nansum(near.numbers, axis=1))
    if len(near.rows) >= _MANY_ROWS:  # Even terms of both signs then add up to more than any one.
        is_large &= size > sizes.max(axis=1)
    named = kind_named(label := row.label(0))
    is_named = named == "sum" or (named and not (near.words == label).any())
    return bool(is_named or _gaps(row, near).any() or (_is_new(row, near).any() and is_large.any()))


def judge(row: Grid, others: Iterable[Grid], trust_label: bool = True) -> Verdict:
    """How far one row shows itself to be the sum or the mean of all the others."""
    claim, label = row.numbers[:, 0], row.label(0)
    count, total, squares = np.zeros((3, len(claim)))
    gaps, is_new = np.ones((2, len(row.words)), bool)
    is_label_new, products = True, np.zeros((len(claim), len(claim)))
    for grid in others:
        count += np.isfinite(grid.numbers).sum(axis=1)
        total += np.nansum(grid.numbers, axis=1)
        with np.errstate(all="ignore"):
            products += np.nan_to_num(grid.numbers) @ np.nan_to_num(grid.numbers).T
            squares += np.nansum((grid.numbers - claim[:, None]) ** 2, axis=1)
        gaps &= _gaps(row, grid)
        is_new &= _is_new(row, grid)
        is_label_new &= not (grid.words == label).any()
    named = kind_named(label) if trust_label else None
    if named != "sum" and not is_label_new:  # Average is also a grade.
        named = None
    if named == "other" or not (named or gaps.any() or is_new.any()):
        return Verdict(named, 1)
    signs = bool(named) + bool(gaps.any())
    verdicts, moments = [], Moments(count, total, squares)
    found = moments.chances(claim)
    # Beside a sum of sizes, the other columns of a total are means that those sizes weight.
    for size in np.flatnonzero(found["sum"] < 1):
        weighted = replace(moments, total=count * products[size] / total[size])
        found["sum"] = np.where(
            np.isnan(found["sum"]), weighted.chances(claim)["mean"], found["sum"]
        )
    for kind, both in found.items():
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
    filled = grid.numbers[np.isfinite(grid.numbers).sum(axis=1) > 3]
    numbers = np.array(list({column.tobytes(): column for column in filled}.values())[:12])
    if not len(numbers):
        return None
    for direction in (slice(None), slice(None, None, -1)):
        for words, is_number in _label_columns(grid):
            marks, is_sign = _marks(words[direction], is_number[direction])
            for found in _agreeing(marks, is_sign, numbers[:, direction]):
                return Subtotals(found.marked[direction], found.agree[direction], found.kind)
    return None


def _label_columns(grid: Grid) -> Iterator[tuple[np.ndarray, Bools]]:
    """The first, and any with a word. An empty cell among measurements marks nothing."""
    for j, (words, is_number) in enumerate(zip(grid.words, grid.is_number, strict=True)):
        if j == 0 or not MISSING.issuperset(map(str.lower, filter(None, words[~is_number]))):
            yield words, is_number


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
    claims, (moments, varies) = numbers[:, rows], _between(numbers, starts, rows)
    # The table's first row may be its grand total, and so no part of the first group.
    is_first = (starts == 0) & (rows > 0)
    but_one = _between(numbers, starts[is_first] + 1, rows[is_first])[0].chances(
        claims[:, is_first]
    )

    def by_mark(where: Bools) -> Floats:
        return np.array([np.bincount(own, column) for column in where])

    for kind, chances in moments.chances(claims).items():
        chances[:, is_first] = np.fmin(chances[:, is_first], but_one[kind])
        # What is constant within a group equals its own mean, and shows nothing.
        is_test = np.isfinite(claims) & (varies if kind == "mean" else moments.count > 1)
        telling, tests = is_test & (chances < 1), by_mark(is_test)
        holds = (by_mark(telling) >= np.maximum(0.75 * tests, 2)) & (tests > 0)
        for mark in np.flatnonzero(holds.any(axis=0)):
            # Rows with mostly numbers of their own are data, unless their mark says otherwise.
            is_summary = 2 * holds[:, mark].sum() > (tests[:, mark] > 0).sum()
            if not (is_sign[mark] or is_summary):
                continue
            for j in np.flatnonzero(holds[:, mark]):
                # A design repeats its numbers (1 + 2 = 3), so each claim counts only once.
                shown = telling[j] & (own == mark)
                distinct = pd.Series(chances[j, shown]).groupby(claims[j, shown]).max()
                chance = distinct.prod() * (_SIGN if is_sign[mark] and is_summary else 1 / _SIGN)
                if len(distinct) > 1 and chance < CONVINCING:
                    found = np.zeros(len(marks), bool)
                    found[rows[np.isfinite(chances[j]) & (own == mark)]] = True
                    yield Subtotals(marks == mark, found, kind)


def _between(numbers: Floats, starts: Ints, ends: Ints) -> tuple[Moments, Bools]:
    """Of each run of rows, about the row that follows it. Also whether the run's values vary."""

    def sums(terms: Floats, first: Ints = starts) -> Floats:
        running = np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1, dtype=float)
        return running[:, ends] - running[:, first]

    centre = np.nanmedian(numbers, axis=1, keepdims=True)
    x, claims = np.nan_to_num(numbers - centre), numbers[:, ends] - centre
    with np.errstate(all="ignore"):
        count, total = sums(np.isfinite(numbers)), sums(x)
        squares = sums(x * x) + claims * (count * claims - 2 * total)
        steps = np.abs(np.diff(pd.DataFrame(numbers).ffill(axis=1), prepend=np.nan)) > 0
        varies = (sums(steps, np.minimum(starts + 1, ends)) > 0) & (count > 1)
        return Moments(count, total + count * centre, squares), varies


def look_like_subtotals(grid: Grid) -> Bools:
    """Rows such as "Alien Count" below the rows of Alien, with an empty cell that data lacks."""
    found = np.zeros(len(grid.rows), bool)
    for words, is_number in _label_columns(grid):
        marks, is_sign = _marks(words, is_number)
        for mark in np.flatnonzero(is_sign):
            marked = (marks == mark) & (words != "")
            is_empty = grid.words == ""
            only_there = is_empty[:, marked].all(axis=1) & (is_empty[:, ~marked].sum(axis=1) < 2)
            found |= marked & only_there.any()
    return found
