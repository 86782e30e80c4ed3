"""ARMS with one parameter to a unit, as a method of `shrink`."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from mixshrink.arms.scalar.fitted import fit_weights
from mixshrink.arms.scalar.posterior import ArmsPosterior, ArmsPrior, sharpened
from mixshrink.arms.weights import SparseWeights
from mixshrink.core.estimator import NormalTheory, require_units
from mixshrink.core.fit import Fit
from mixshrink.core.method import Uncertainty
from mixshrink.core.mixture import PointMasses
from mixshrink.core.posterior import Posterior
from mixshrink.core.residuals import shrink_residuals
from mixshrink.core.units import Estimates, Proportions, Rates, Units
from mixshrink.errors import InputError, check_choice
from mixshrink.numerics.mixture_weights import TOLERANCE


@dataclass(frozen=True, eq=False, repr=False)
class ArmsShrinkFit(Fit):
    """What `shrink` gives for ARMS: a `Fit` with `weights` and `error_bound`."""

    def weights(self, units: Any = None, *, top: int | None = None) -> pd.DataFrame | SparseWeights:
        """z_ij: the posterior probability that unit i's level is unit j's raw estimate.

        With covariates, it is the probability that i's residual is j's raw residual.

        Parameters
        ----------
        units
            The labels of the rows that you want. Left out, all of them.
        top
            Keep only this many of each row's largest weights. The result then has a long `table`,
            a sparse `matrix`, and the mass that each row has `left_out`.

        Examples
        --------
        >>> import mixshrink as ms
        >>> fit = ms.shrink(estimate=[0.0, 1.0, 9.0], se=1, method="arms")
        >>> fit.weights().round(2).to_numpy().tolist()
        [[0.62, 0.38, 0.0], [0.38, 0.62, 0.0], [0.0, 0.0, 1.0]]
        >>> fit.weights(top=1).left_out.round(2).tolist()
        [0.38, 0.38, 0.0]
        """
        with self._running():
            return self._mixture.weight_matrix().select(units, top)

    @property
    def error_bound(self) -> float:
        """How far any `estimate` or `sd` can be from the exact one, in standard errors.

        It is 0 on the exact path, and never above 1e-7. It does not count rounding.
        """
        with self._running():
            return self._mixture.error_bound

    @property
    def notes(self) -> tuple[str, ...]:
        if not (bound := self.error_bound):
            return super().notes
        return (
            *super().notes,
            f"Nearby atoms were merged: every estimate and sd is within {bound:.1e} standard "
            "errors of the exact one. ARMS(exact=True) sums over all the atoms.",
        )

    @property
    def _mixture(self) -> ArmsPosterior:
        posterior: Any = self.posterior
        while not isinstance(posterior, ArmsPosterior):
            posterior = posterior.inner
        return posterior


@dataclass(frozen=True)
class ARMS(NormalTheory):
    """Approximate repeated-measures shrinkage (Brentnall, Crowder and Hand).

    The prior puts equal weight on each unit's raw estimate x_j. Unit i's estimate is Σ_j z_ij x_j,
    where z_ij ∝ p(data_i | x_j). The likelihood is binomial for proportions, Poisson for rates and
    normal otherwise. With covariates, the residuals from a regression are shrunk.

    Parameters
    ----------
    weights
        `"fitted"` gives the atoms maximum-likelihood weights, which shrinks harder.
    exact
        True sums over all the atoms, in quadratic time. False merges nearby atoms, in near-linear
        time and within the fit's `error_bound`. By default up to 5,000 distinct units are exact.
    by_precision
        Let the prior's mean and spread depend on each unit's precision. As with covariates, counts
        are then shrunk on a variance-stabilised scale.

    Examples
    --------
    >>> import mixshrink as ms
    >>> batting = ms.datasets.load("baseball_1970")
    >>> fit = ms.shrink(batting, unit="player", successes="hits", trials="at_bats",
    ...                 method=ms.ARMS())
    >>> fit.estimate.head(3).round(3).tolist()
    [0.344, 0.333, 0.32]
    """

    name = "arms"
    takes_covariates = True
    fit_type = ArmsShrinkFit
    weights: Literal["equal", "fitted"] = "equal"
    exact: bool | None = None
    by_precision: bool = False

    def __post_init__(self) -> None:
        check_choice("weights", self.weights, ("equal", "fitted"))
        if not (self.exact is None or isinstance(self.exact, bool)):
            raise InputError(f"exact= takes True, False or None, not {self.exact!r}.")

    @property
    def uncertainty(self) -> Uncertainty:
        return "flexible"

    def for_residuals(self) -> Self:
        return replace(self, by_precision=False) if self.by_precision else self

    def fit(self, units: Units) -> Posterior:
        plain = units.covariates is None and not self.by_precision
        if plain and isinstance(units, Proportions | Rates):
            require_units(units, self._min_units, self.name)
            return self._on_atoms(units)
        return super().fit(units)

    def _fit_normal(self, units: Estimates) -> Posterior:
        return shrink_residuals(units, self._on_atoms, self.by_precision, self.name)

    def _on_atoms(self, units: Units) -> ArmsPosterior:
        values, copies = np.unique(units.raw[units.informative], return_counts=True)
        if self.weights == "equal":
            prior = ArmsPrior(copies, PointMasses(values), self.exact)
            return ArmsPosterior(units, prior, notes=_coarseness(units))
        fitted = fit_weights(sharpened(units, values)[units.informative])
        among = f"an evenly spread {fitted.searched:,} of them"
        among = "them" if fitted.searched == len(values) else among
        note = (
            f"{len(fitted.values):,} of the {len(values):,} atoms keep any weight. No weights on "
            f"{among} have a log-likelihood higher by more than {fitted.gap:.1e}."
        )
        return ArmsPosterior(
            units,
            ArmsPrior(fitted.weights, PointMasses(fitted.values), self.exact),
            parameters=2 * len(fitted.values) - 1,
            converged=fitted.gap <= TOLERANCE,
            notes=(note,),
        )


def _coarseness(units: Units) -> tuple[str, ...]:
    """The weakness that the paper's section 3.4 describes."""
    if not isinstance(units, Proportions) or np.mean(units.trials[units.informative] < 3) < 0.25:
        return ()
    return (
        "Many units have only one or two trials, which heaps the atoms at 0 and 1. ARMS then "
        "shrinks too little: try 'beta_binomial' or 'npml'.",
    )
