"""Exact quantiles and narrowest intervals of mixture posteriors."""

import numpy as np
from scipy.special import ndtri

from mixshrink.core.mixture.tile import Tile, first_reaching
from mixshrink.numerics.arrays import Floats, Ints
from mixshrink.numerics.quantiles import CdfAndDensity, invert_cdf
from mixshrink.numerics.truncated_normal import CutNormal

# A share that an atom reaches but for rounding counts as reached.
_SLACK = 1 - 1e-13


def quantile(tile: Tile, q: Floats, guess: Floats | None = None) -> Floats:
    """The least value whose cumulative probability reaches `q`, for each unit."""
    if tile.discrete:
        return tile.atoms[first_reaching(np.cumsum(tile.weights, axis=0), q * _SLACK)]
    mean, sd = tile.moments
    # Cantelli's inequality bounds any distribution's quantiles.
    with np.errstate(divide="ignore"):
        odds = np.clip(np.sqrt(q / (1 - q)), 1e-150, 1e150)
    least, most = _reach(tile)
    low, high = (
        np.maximum(mean - 1.01 * sd / odds, least),
        np.minimum(mean + 1.01 * sd * odds, most),
    )
    if len(tile.atoms):
        low, high = _between_atoms(tile, q, low, high)
    guess = mean + sd * ndtri(np.clip(q, 1e-300, 1 - 1e-16)) if guess is None else guess

    def restrict(units: Ints) -> CdfAndDensity:
        some = tile if len(units) == len(tile) else tile.take(units)
        return lambda value: (some.tail(value), some.density(value))

    return invert_cdf(restrict, q, guess, low, high, tolerance=1e-7, resolution=1e-10 * sd)


def _reach(tile: Tile) -> tuple[Floats, Floats]:
    """Bounds outside which no piece has any mass."""
    lows, highs = [], []
    for piece in tile.pieces:
        if isinstance(piece, CutNormal):
            low = np.maximum(piece.peak - 40 * piece.spread, piece.low)
            high = np.minimum(piece.peak + 40 * piece.spread, piece.high)
        else:
            margin = 40 * np.sqrt(piece.moments()[1])
            low, high = piece.peak - margin, piece.peak + margin
        lows.append(np.broadcast_to(low.min(axis=0), len(tile)))
        highs.append(np.broadcast_to(high.max(axis=0), len(tile)))
    return np.min(lows, axis=0), np.max(highs, axis=0)


def _between_atoms(tile: Tile, q: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Narrow the bracket until it holds no atom, or close it on the atom that is the answer."""
    atoms = tile.atoms
    first, last = np.zeros(len(tile), dtype=np.intp), np.full(len(tile), len(atoms))
    while (searching := first < last).any():
        middle = np.minimum((first + last) // 2, len(atoms) - 1)
        atom = atoms[middle]
        through = tile.tail(atom)
        before = through - (tile.weights[: len(atoms)] * (atoms[:, None] == atom)).sum(axis=0)
        short = through < q * _SLACK
        up, down = searching & short, searching & ~short
        hit = down & (before <= q)
        low = np.where(hit, atom, np.where(up, np.maximum(low, atom), low))
        high = np.where(hit, atom, np.where(down, np.minimum(high, atom), high))
        first, last = (
            np.where(up, middle + 1, first),
            np.where(hit, 0, np.where(down, middle, last)),
        )
    return low, high


def narrowest(tile: Tile, level: float) -> tuple[Floats, Floats]:
    """The shortest closed interval that holds at least `level`, for each unit."""
    if tile.discrete:
        return _narrowest_run(tile, level)
    search = _Search(tile, level)
    search.branch(14)
    search.polish(22)
    for atom in tile.atoms:
        search.try_atom(atom)
    return search.lower, search.upper


def _narrowest_run(tile: Tile, level: float) -> tuple[Floats, Floats]:
    """Try every atom as the lower end. Of runs that are equally short, take the likeliest."""
    atoms, through = tile.atoms, np.cumsum(tile.weights, axis=0)
    before = through - tile.weights
    last = first_reaching(through, (before + level) * _SLACK)
    held = np.take_along_axis(through, last, axis=0) - before
    width = np.where(held >= level - 1e-12, atoms[last] - atoms[:, None], np.inf)
    first = np.where(width <= width.min(axis=0) * (1 + 1e-6), held, -1).argmax(axis=0)
    return atoms[first], atoms[last[first, np.arange(len(tile))]]


class _Search:
    """Minimise Q(p + level) − Q(p) over the mass p that is left below the interval."""

    def __init__(self, tile: Tile, level: float) -> None:
        self.tile, self.level = tile, level
        self.lower, self.upper = np.full(len(tile), -np.inf), np.full(len(tile), np.inf)
        # Every trial so far, as (p, lower, upper), in order of p.
        edge = np.full(len(tile), 1e-12 * (1 - level))
        self.trials = np.stack([self._try(edge), self._try(1 - level - edge)], axis=1)

    def _keep(self, lower: Floats, upper: Floats) -> None:
        better = upper - lower <= self.upper - self.lower
        self.lower = np.where(better, lower, self.lower)
        self.upper = np.where(better, upper, self.upper)

    def _try(self, p: Floats, near: Floats | None = None) -> Floats:
        lower = quantile(self.tile, p, None if near is None else near[1])
        upper = quantile(self.tile, p + self.level, None if near is None else near[2])
        self._keep(lower, upper)
        return np.array([p, lower, upper])

    def _trial(self, row: Floats) -> Floats:
        return self.trials[:, row, np.arange(len(self.tile))]

    def branch(self, times: int) -> None:
        """Split the stretch of p that could hold the shortest interval, which finds a narrow dip
        between modes: from p to p′ no interval is shorter than Q(p + level) − Q(p′)."""
        for _ in range(times):
            _, lower, upper = self.trials
            row = (upper[:-1] - lower[1:]).argmin(axis=0)
            middle = (self._trial(row) + self._trial(row + 1)) / 2
            trials = np.concatenate([self.trials, self._try(middle[0], middle)[:, None]], axis=1)
            self.trials = np.take_along_axis(trials, trials[:1].argsort(axis=1), axis=1)

    def polish(self, times: int) -> None:
        """Bisect around the best trial, to where the density is the same at both ends."""
        row = (self.trials[2] - self.trials[1]).argmin(axis=0)
        left = self._trial(np.maximum(row - 1, 0))
        right = self._trial(np.minimum(row + 1, self.trials.shape[1] - 1))
        trial = self._trial(row)
        for _ in range(times):
            below, above = (
                np.where(np.isin(end, self.tile.atoms), np.inf, self.tile.density(end))
                for end in trial[1:]
            )
            left, right = (
                np.where(below < above, trial, left),
                np.where(below < above, right, trial),
            )
            trial = self._try((left[0] + right[0]) / 2, (left + right) / 2)

    def try_atom(self, atom: float) -> None:
        """The intervals that end exactly on an atom."""
        tile, here = self.tile, np.full(len(self.tile), atom)
        through, onward = tile.tail(here), tile.tail(here, upper=True)
        lower = quantile(tile, np.clip(through - self.level, 1e-300, 1))
        self._keep(np.where(through >= self.level, np.minimum(lower, atom), -np.inf), here)
        upper = quantile(tile, np.minimum(1 - onward + self.level, 1 - 1e-16))
        self._keep(here, np.where(onward >= self.level, np.maximum(upper, atom), np.inf))
