"""The normal-means families as a method for `shrink`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mixshrink.core.estimator import NormalTheory, name_of, require_units
from mixshrink.core.method import Uncertainty
from mixshrink.core.posterior import Posterior, Prior
from mixshrink.core.residuals import shrink_residuals
from mixshrink.core.scales import Scale
from mixshrink.core.units import Estimates, Proportions, Rates, Units
from mixshrink.errors import InputError, warn
from mixshrink.normal_means.family import Family, FittedPrior, Mode, check_same_mode
from mixshrink.normal_means.fit import NormalMeansFit
from mixshrink.normal_means.options import check_mode, check_prior, check_scale, family
from mixshrink.normal_means.solution import Solution
from mixshrink.normal_means.student import is_uniform_mixture

_UNUSED = {"flat": ("mode", "scale", "g_init"), "npmle": ("mode",), "deconvolver": ("mode",)}


@dataclass(frozen=True)
class EBNM(NormalTheory):
    """x_i ~ N(θ_i, se_i²) and θ_i ~ g, with g chosen from a family by maximum likelihood.

    The options are those of `ebnm` (Willwerscheid, Carbonetto and Stephens), but the mode is
    estimated unless given, as measurements are seldom centred on 0. With covariates, g is the
    prior of the residuals from a regression. For proportions and rates `mode` is on the original
    scale, and `scale` and `g_init` on the variance-stabilised one. For estimates with `df`, the
    `ash` family has a t likelihood. The others use shrunk standard errors.

    Parameters
    ----------
    prior_family, mode, scale, g_init, fix_g
        See `ebnm`.
    by_precision
        Let the prior's location and spread depend on each unit's precision.

    Examples
    --------
    >>> import mixshrink as ms
    >>> fit = ms.shrink(estimate=[8, 9, 10, 11, 12], se=1, method=ms.EBNM("normal"))
    >>> fit.estimate.round(3).tolist()
    [9.0, 9.5, 10.0, 10.5, 11.0]
    """

    name = "ebnm"
    takes_covariates = True
    fit_type = NormalMeansFit
    _min_units = 0
    prior_family: str | Family = "point_normal"
    mode: Mode = "estimate"
    scale: Any = "estimate"
    g_init: Any = None
    fix_g: bool = False
    by_precision: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "mode", check_mode(self.mode))
        object.__setattr__(self, "scale", check_scale(self.scale))
        object.__setattr__(self, "g_init", check_prior(self.g_init))
        if not isinstance(self.fix_g, bool | np.bool_):
            raise InputError(f"fix_g must be True or False. Got {self.fix_g!r}.")
        if self.fix_g and self.g_init is None:
            raise InputError("fix_g=True needs the prior to fix: give it as g_init.")
        _ = self._family
        for caution in self._ignored():
            warn(caution)

    def _ignored(self) -> Iterator[str]:
        """A sentence for each argument that was given and plays no part."""
        given = {
            "mode": self.mode not in (0, "estimate"),
            "scale": self.scale != "estimate",
            "g_init": self.g_init is not None,
        }
        family = name_of(self._family)
        unused = ("scale",) if self.fix_g else _UNUSED.get(family, ())
        if ignored := [f"{name}=" for name in unused if given[name]]:
            by = "With fix_g=True the fit" if self.fix_g else f"The {family} family"
            yield f"{by} ignores {' and '.join(ignored)}."
        elif given["scale"] and given["g_init"] and family != "generalized_binary":
            winner = "scale=" if hasattr(self.g_init, "scale") else "g_init"
            if getattr(self.g_init, "scale", None) != self.scale:
                yield f"scale= and g_init both set the prior's scale. That of {winner} is used."

    @cached_property
    def _family(self) -> Family:
        return family(self.prior_family, mode=self.mode, scale=self.scale)

    @property
    def label(self) -> str:
        return "fixed prior" if self.fix_g else name_of(self._family)

    @property
    def uncertainty(self) -> Uncertainty:
        return "as_given" if self.fix_g or self.label == "flat" else "flexible"

    @property
    def prior_is_given(self) -> bool:
        return self.fix_g

    def for_residuals(self) -> Self:
        return replace(self, by_precision=False) if self.by_precision else self

    def fit(self, units: Units) -> Posterior:
        require_units(units, 0 if self.fix_g else 2, self.name)
        transformed = isinstance(units, Proportions | Rates) and units.covariates is None
        if transformed and self.mode != "estimate":
            mode = float(self._scale(units).to_working(np.array(self.mode)))
            return NormalTheory.fit(replace(self, mode=mode), units)
        return super().fit(units)

    @property
    def takes_df(self) -> bool:
        """Whether the prior is one that has a t likelihood."""
        return is_uniform_mixture(self.g_init) if self.fix_g else self.label == "ash"

    def _scale(self, units: Units) -> Scale:
        plain = isinstance(units, Estimates) and units.covariates is None and not self.by_precision
        # With df, a standard error of 0 is a tie, which only a shrunk variance can stand in for.
        if plain and name_of(self._family) == "ash" and self.takes_df and units.raw_se.all():
            return Scale()
        return super()._scale(units)

    def _fit_normal(self, units: Estimates) -> Posterior:
        return shrink_residuals(units, self._solve, self.by_precision, self.name)

    def _solve(self, units: Estimates) -> Solution:
        if isinstance(own_mode := getattr(self.g_init, "mode", None), float | int):
            check_same_mode(self.mode, own_mode)
        if self.fix_g:
            return Solution(units, self.g_init, 0, notes=("The prior was given, not fitted.",))
        x, s = units.estimate, units.se
        if not (seen := units.informative).all():
            x, s = x[seen], s[seen]
        if not len(x):
            raise InputError(
                "Fitting a prior needs at least 1 finite standard error. To use a known prior, "
                "give g_init and fix_g=True."
            )
        with_df = {"df": units.df[seen]} if units.df is not None and self.takes_df else {}
        fitted = self._family.fit(x, s, self.g_init, **with_df)
        if not (isinstance(fitted, FittedPrior) and isinstance(fitted.prior, Prior)):
            raise InputError(f"{self.label}.fit must return ms.priors.FittedPrior(prior).")
        notes = (f"The prior family is {self.label}.", *fitted.notes)
        return Solution(units, fitted.prior, fitted.parameters, bool(fitted.converged), notes)
