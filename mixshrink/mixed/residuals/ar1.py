"""AR(1): two rows of a unit that are d apart in time have correlation ρ^d.

Given the row before it, a row is independent of all earlier ones, so T has two diagonals. ρ can be
negative only where every gap is a whole number and some gap is odd.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, log_expit, logit

from mixshrink.mixed.residuals.correlation import Conditional, Correlation
from mixshrink.numerics.arrays import Floats, Ints

_TILE = 8_192


class AR1(Correlation):
    """The parameter is atanh ρ, or if ρ ≥ 0 the logit of the correlation at the median gap."""

    name = "ar1"
    time = "number"

    @cached_property
    def _signed(self) -> bool:
        gaps = self.layout.gaps[0]
        return bool((gaps == np.rint(gaps)).all() and (gaps % 2 == 1).any())

    @cached_property
    def _median_gap(self) -> float:
        gaps, before = self.layout.gaps
        counts = np.cumsum(np.bincount(before)[: len(gaps)])
        return float(gaps[np.searchsorted(counts, counts[-1] / 2)])

    @cached_property
    def _decay(self) -> tuple[float, float]:
        """log |ρ|, and its derivative."""
        a = float(self.parameters[0])
        if not self._signed:
            return log_expit(a) / self._median_gap, expit(-a) / self._median_gap
        a = a if abs(a) > 1e-12 else 1e-12
        return -np.log1p(2 / np.expm1(2 * abs(a))), 2 / np.sinh(2 * a)

    def _at_gaps(self, gaps: Floats) -> tuple[Floats, Floats]:
        """The correlation φ, and 1 − φ²."""
        size = np.exp(self._decay[0] * gaps)
        if self._signed and self.parameters[0] < 0:
            size *= np.cos(np.pi * gaps)
        return size, -np.expm1(2 * self._decay[0] * gaps)

    @cached_property
    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """For each row: φ with the row before, the innovation's sd, and the derivative of φ."""
        gaps, before = self.layout.gaps
        phi, variance = self._at_gaps(gaps)
        slope = phi * gaps * self._decay[1]
        return np.r_[phi, 0][before], np.sqrt(np.r_[variance, 1])[before], np.r_[slope, 0][before]

    def starts(self, residuals: Floats) -> list[Floats]:
        follows = self.layout.follows[1:]
        now, before = residuals[1:][follows], residuals[:-1][follows]
        lagged = float(np.clip(2 * now @ before / (now @ now + before @ before), -0.99, 0.99))
        if not self._signed:
            return [np.array([logit(phi)]) for phi in (max(lagged, 0.1), 0.2, 0.9)]
        values = np.array([np.copysign(max(abs(lagged), 0.1), lagged), 0.1, 0.9, -0.6])
        rho = np.sign(values) * np.abs(values) ** (1 / self._median_gap)
        return list(np.arctanh(rho)[:, None])

    @property
    def logdet(self) -> float:
        return 2 * float(np.log(self._rows[1]).sum())

    @property
    def traces(self) -> Floats:
        phi, sd, slope = self._rows
        return np.array([-2 * (phi / sd) @ (slope / sd)])

    @cached_property
    def _tiles(self) -> list[slice]:
        """Runs of whole units, short enough to stay in the cache."""
        starts, n = self.layout.starts, len(self.layout.units)
        cuts = np.unique(np.r_[starts[np.searchsorted(starts, range(0, n, _TILE), "right") - 1], n])
        return list(map(slice, cuts[:-1], cuts[1:]))

    def whiten(self, columns: Floats, transposed: bool = False) -> Floats:
        found = np.empty(columns.shape)
        for rows in self._tiles:
            phi, sd = self._rows[0][rows], self._rows[1][rows]
            part = np.divide(columns[:, rows], sd, out=found[:, rows])
            if transposed:
                part[:, :-1] -= phi[1:] * part[:, 1:]
            else:
                part[:, 1:] -= (phi / sd)[1:] * columns[:, rows][:, :-1]
        return found

    def colour(self, columns: Floats, transposed: bool = False) -> Floats:
        return np.hstack([self._colour(columns[:, rows], rows, transposed) for rows in self._tiles])

    def _colour(self, columns: Floats, rows: slice, transposed: bool = False) -> Floats:
        """T, with its rows scaled to a diagonal of 1, is a band that LAPACK can solve."""
        sd, band = self._rows[1][rows], np.zeros((2, columns.shape[1]), order="F")
        band[1, :-1] = -self._rows[0][rows][1:]
        if transposed:
            return lapack.dtbtrs(band, columns.T, "L", "T", "U")[0].T * sd
        return lapack.dtbtrs(band, (columns * sd).T, "L", "N", "U")[0].T

    def _half_changes(self, columns: Floats, rows: slice) -> Floats:
        """−B times the columns, where S = −(B + Bᵀ) and B = (∂T/∂ρ) T⁻¹."""
        phi, sd, slope = (part[rows] for part in self._rows)
        found = -phi * slope / sd**2 * columns
        found[:, 1:] += (slope / sd)[1:] * self._colour(columns, rows)[:, :-1]
        return found

    def changes(self, columns: Floats) -> Floats:
        found = np.empty((1, *columns.shape))
        for rows in self._tiles:
            (phi, sd, slope), own = (part[rows] for part in self._rows), columns[:, rows]
            earlier = np.zeros(own.shape)
            earlier[:, :-1] = (slope / sd)[1:] * own[:, 1:]
            transposed = self._colour(earlier, rows, True) - phi * slope / sd**2 * own
            found[0, :, rows] = self._half_changes(own, rows) + transposed
        return found

    def forms(self, left: Floats, right: Floats) -> Floats:
        halves = (np.sum(left[:, r] * self._half_changes(right[:, r], r)) for r in self._tiles)
        return np.array([2 * sum(halves)])

    def conditional(self, units: Ints, times: Floats, columns: Floats) -> Conditional:
        """Only the nearest row on each side matters."""
        layout, sides = self.layout, []
        after = layout.position(units, times)
        for row in (after - 1, after):
            at = np.clip(row, 0, len(layout.units) - 1)
            exists = (at == row) & (layout.units[at] == units)
            phi, variance = self._at_gaps(np.abs(layout.times[at] - times))
            sides.append((columns[:, at], phi * exists, np.where(exists, variance, 1.0)))
        (earlier, a, left), (later, b, right) = sides
        across = left + right - left * right
        expected = (a * right * earlier + b * left * later) / across
        return Conditional(expected, left * right / across)

    @property
    def reported(self) -> float:
        return float(self._at_gaps(np.ones(1))[0][0])

    @property
    def notes(self) -> list[str]:
        phi, variance = self._at_gaps(self.layout.gaps[0][[0, -1]])
        if variance[1] < 1e-5:
            return ["Singular fit: the residuals' correlation is at its limit of ±1."]
        if not self._signed and phi[0] < 1e-5:
            return ["Singular fit: the residuals' correlation is 0, the least for these times."]
        return []
