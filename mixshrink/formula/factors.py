"""Categorical variables: their levels, and the contrasts that code them."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mixshrink.data.labels import locate, spelt
from mixshrink.errors import InputError
from mixshrink.numerics.arrays import Floats, Ints

CONTRASTS = ("treatment", "sum", "helmert", "poly", "sas")


@dataclass(frozen=True, eq=False)
class Factor:
    """Each row's position among `levels`, which is -1 for a label that is not there."""

    codes: Ints
    levels: pd.Index
    ordered: bool = False
    contrast: str = ""
    """One of `CONTRASTS`. By default it is "poly" if ordered, and else "treatment"."""

    @classmethod
    def of(cls, values: pd.Series) -> Self:
        """The levels in use: in a categorical's own order, and otherwise sorted."""
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, used = compact(values.array.codes, len(values.cat.categories))
            return cls(codes, values.cat.categories[used], bool(values.cat.ordered))
        if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values):
            whole = values.to_numpy(dtype=np.int64)
            least = int(whole.min())
            if (span := int(whole.max()) - least + 1) <= 4 * len(whole):
                codes, used = compact(whole - least if least else whole, span)
                return cls(codes, pd.Index(used + least))
        try:
            codes, labels = pd.factorize(values)
        except TypeError as error:
            problem = f"Column {values.name!r} must hold labels: text or numbers."
            raise InputError(problem) from error
        order = _sorted(labels)
        rank = np.empty(len(order), np.intp)
        rank[order] = np.arange(len(order))
        return cls(rank[codes], labels[order])

    def on(self, levels: pd.Index) -> Ints:
        """Each row's position among other levels."""
        return locate(levels, self.levels)[self.codes]

    def suffixes(self, contrasts: bool) -> list[str]:
        """What R appends to the variable's name for each of its columns."""
        k = len(self.levels)
        if not contrasts or k == 1:
            return spelt(self.levels)
        match self._contrast:
            case "poly":
                return [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, k))][: k - 1]
            case "sum" | "helmert":
                return [str(j) for j in range(1, k)]
        return spelt(self.levels[:-1] if self._contrast == "sas" else self.levels[1:])

    def coding(self, contrasts: bool) -> Floats:
        """A row for each column, with its value at each level."""
        k = len(self.levels)
        if not contrasts or k == 1:
            return np.eye(k)
        match self._contrast:
            case "poly":
                return _polynomial_contrasts(k)
            case "sum":
                return np.eye(k)[:-1] - np.eye(k)[-1]
            case "helmert":
                return (np.diag(np.arange(k)) - np.tri(k, k, -1))[1:]
        return np.eye(k)[:-1] if self._contrast == "sas" else np.eye(k)[1:]

    @property
    def _contrast(self) -> str:
        return self.contrast or ("poly" if self.ordered else "treatment")


def combinations(factors: list[Factor]) -> tuple[Ints, tuple[Factor, ...]]:
    """Codes for the combinations that occur, sorted, and each factor's level in each of them."""
    codes, count = factors[0].codes, len(factors[0].levels)
    members = [np.arange(count)]
    for factor in factors[1:]:
        size = len(factor.levels)
        joint = Factor.of(pd.Series(codes * size + factor.codes))
        before, last = np.divmod(joint.levels.to_numpy(), size)
        codes, members = joint.codes, [*(member[before] for member in members), last]
    return codes, tuple(Factor(m, f.levels) for m, f in zip(members, factors, strict=True))


def joined(parts: Sequence[Factor], separator: str) -> list[str]:
    """A label for each combination."""
    texts = [np.array(spelt(part.levels), object)[part.codes] for part in parts]
    return [separator.join(row) for row in zip(*texts, strict=True)]


def compact(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Codes below `size` renumbered without gaps, and the old codes that are in use."""
    codes = codes.astype(np.intp, copy=False)
    seen = np.zeros(size, bool)
    seen[codes] = True
    return (codes if seen.all() else (np.cumsum(seen) - 1)[codes]), np.flatnonzero(seen)


def _sorted(labels: pd.Index) -> Ints:
    """Text goes in R's order in a usual locale: by letter, then accent, then lower case first."""
    if labels.inferred_type == "string":
        words = labels.tolist()
        if not (joined := "".join(words)).isascii() or joined != joined.lower():
            keys = list(map(_collation_key, words))
            return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)
    try:
        return labels.argsort()
    except TypeError:  # Numbers and text together have no order but that of their print.
        return _sorted(pd.Index(spelt(labels)))


def _collation_key(word: str) -> str:
    letters = accented = word.casefold()
    if not word.isascii():
        accented = unicodedata.normalize("NFD", accented)
        letters = "".join(c for c in accented if not unicodedata.combining(c))
    return f"{letters}\0{accented}\0{word.swapcase()}"


def _polynomial_contrasts(k: int) -> Floats:
    """Orthonormal polynomials of degree 1 to k − 1 on k equally spaced points."""
    points = np.arange(k) - (k - 1) / 2
    basis = np.full((k, k), k**-0.5)
    for degree in range(1, k):
        row = points * basis[degree - 1]
        for _ in range(2):  # A second pass removes the rounding error of the first.
            row -= (basis[:degree] @ row) @ basis[:degree]
        basis[degree] = row / np.linalg.norm(row)
    return basis[1:]
