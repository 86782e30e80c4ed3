"""A row is 0 with chance π, and otherwise comes from another family. logit π = wᵀγ.

A count can be 0 either way. For a continuous family every 0 is of the first kind, which makes this
a hurdle model. The extras are the other family's, and then γ for orthonormal columns.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import logit

from mixshrink.formula import Design
from mixshrink.mixed.families.family import Family, Moments
from mixshrink.numerics.arrays import Bools, Floats, Ints
from mixshrink.numerics.logistic import expit, log_expit

PREFIX = "zero: "


@dataclass(frozen=True, eq=False)
class ZeroInflated(Family):
    """`columns` is (column, row). The user's γ is `basis` times ours."""

    inner: type[Family] = field(kw_only=True)
    design: Design = field(kw_only=True)
    columns: Floats = field(kw_only=True)
    basis: Floats = field(kw_only=True)

    def for_rows(self, table: Any) -> Self:
        """The same parameters, for the `mean` and `slope` of new rows."""
        return replace(self, columns=self.basis.T @ self.design.rows(table))

    @property
    def row_values(self) -> list[Floats]:
        return [*super().row_values, *self.columns]

    def take(self, rows: Ints | slice) -> Self:
        return replace(super().take(rows), columns=np.ascontiguousarray(self.columns[:, rows]))

    @cached_property
    def _zero(self) -> Bools:
        return self.y == 0

    @property
    def _shared(self) -> int:
        """How many extras, and as many auxiliary predictors, belong to the other family."""
        return int(self.inner.dispersion is not None)

    @cached_property
    def plain(self) -> Family:
        """The other family, unweighted. Where it cannot give a 0, a typical value stands in."""
        y = self.y
        if self.inner.support in ("positive", "shares"):
            y = np.where(self._zero, np.median(y[~self._zero]) if y.any() else 0.5, y)
        nudges = {k: step for k, step in self.nudges.items() if k < self._shared}
        extras = self.extras[: self._shared]
        return self.inner(y, self.size, self.link, 1.0, extras, nudges, self.typical_count)

    @cached_property
    def log_odds(self) -> Floats:
        return self.extras[self._shared :] @ self.columns + self.nudges.get(self._shared, 0.0)

    def kernel(self, eta: Floats) -> Floats:
        kernel, odds = self.plain.kernel(eta), self.log_odds[self._zero]
        kernel[self._zero] = np.logaddexp(odds, kernel[self._zero]) if self.is_discrete else odds
        return self._weighted(kernel)

    def _normalisers(self) -> Floats:
        return np.where(self._zero, 0, self.plain.normalisers) + log_expit(-self.log_odds)

    def moments(self, eta: Floats) -> Moments:
        score, weight, skew = (np.array(part) for part in self.plain.moments(eta))
        zero = self._zero
        # The chance that a 0 came from the other family, which is the slope of the log of the sum.
        share = np.zeros(zero.sum())
        if self.is_discrete:
            share = expit(self.plain.kernel(eta)[zero] - self.log_odds[zero])
        bend = share * (1 - share)
        score[zero], weight[zero], skew[zero] = Moments(
            share, -bend, bend * (2 * share - 1)
        ).through((score[zero], -weight[zero], -skew[zero]))
        return Moments(*map(self._weighted, (score, weight, skew)))

    def empirical_link(self) -> Floats:
        return self.plain.empirical_link()

    def starts(self) -> list[Floats]:
        zeros = float(np.clip(self._zero.mean(), 0.01, 0.99))
        shares = (0.8, 0.4, 0.1) if self.is_discrete else (1.0,)
        constant = self.columns.mean(axis=1)
        return [
            np.r_[start, logit(share * zeros) * constant]
            for start in self.plain.starts()
            for share in shares
        ]

    def jacobians(self) -> list[Floats]:
        own = [np.pad(part, ((0, len(self.columns)), (0, 0))) for part in self.plain.jacobians()]
        return [*own, np.pad(self.columns, ((self._shared, 0), (0, 0)))]

    def settled(self) -> tuple[Floats, list[str]]:
        extras, notes = self.plain.settled()
        if (never := expit(self.log_odds) < 1e-7).any():
            where = "" if never.all() else f" in {never.sum():,} of the rows"
            notes.append(
                f"Singular fit: there are no excess zeros{where}, so zero inflation has no finite "
                "estimate. The other results stand."
            )
        return np.r_[extras, self.extras[self._shared :]], notes

    def reported(self, intercept: float) -> dict[str, float]:
        gamma = self.basis @ self.extras[self._shared :]
        pairs = zip(self.design.names, gamma.tolist(), strict=True)
        return self.plain.reported(intercept) | {PREFIX + name: value for name, value in pairs}

    @cached_property
    def spread(self) -> float:
        return self.plain.spread

    @property
    def is_bounded(self) -> bool:
        return self.plain.is_bounded

    @property
    def is_discrete(self) -> bool:
        return self.plain.is_discrete

    def mean(self, eta: Floats) -> Floats:
        return expit(-self.log_odds) * self.plain.mean(eta)

    def slope(self, eta: Floats) -> Floats:
        return expit(-self.log_odds) * self.plain.slope(eta)

    def variance(self, eta: Floats) -> Floats:
        between = expit(self.log_odds) * self.plain.mean(eta) ** 2
        return expit(-self.log_odds) * (self.plain.variance(eta) + between)

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return self.plain.draw(eta, rng) * (rng.random(len(eta)) >= expit(self.log_odds))

    def cdf(self, y: Floats, eta: Floats) -> Floats:
        return expit(self.log_odds) * (y >= 0) + expit(-self.log_odds) * self.plain.cdf(y, eta)

    def latent_variance(self, eta: Floats, of_effects: float) -> float:
        return self.plain.latent_variance(eta, of_effects)
