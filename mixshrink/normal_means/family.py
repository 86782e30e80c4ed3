"""What a prior family is, and the built-in families by name."""

import math
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError, check_choice
from mixshrink.numerics.arrays import Floats

Mode: TypeAlias = float | Literal["estimate"]
ScaleOption: TypeAlias = float | tuple[float, ...] | Literal["estimate"]


@dataclass(frozen=True)
class FittedPrior:
    """The member of a family that fits the data best.

    Attributes
    ----------
    prior
        The fitted prior.
    parameters
        How many of its parameters were estimated: the degrees of freedom of the log-likelihood.
    converged
        Whether the search met its own test of convergence.
    notes
        Sentences for the summary.
    """

    prior: Prior
    parameters: int | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()


@runtime_checkable
class Family(Protocol):
    """Anything with `fit(x, s, start) -> FittedPrior` can be passed as `prior_family=`.

    `x` and `s` are checked arrays of one length, at least 1, which must not be changed. Every `x`
    is finite and 0 ≤ `s` < ∞: units with an infinite standard error are left out beforehand.
    `start` is `g_init`, or None. A `name` attribute is optional.
    """

    def fit(self, x: Floats, s: Floats, start: Prior | None = None) -> FittedPrior: ...


# Each name, with its module and class. Every class takes `mode=` and `scale=`.
FAMILIES = {
    "normal": ("parametric.spike_slab", "Normal"),
    "point_mass": ("parametric.point_mass", "PointMass"),
    "point_normal": ("parametric.spike_slab", "PointNormal"),
    "point_laplace": ("parametric.spike_slab", "PointLaplace"),
    "point_exponential": ("parametric.spike_slab", "PointExponential"),
    "horseshoe": ("parametric.horseshoe", "HorseshoeFamily"),
    "normal_scale_mixture": ("grid", "NormalScaleMixture"),
    "unimodal": ("grid", "Unimodal"),
    "unimodal_symmetric": ("grid", "UnimodalSymmetric"),
    "unimodal_nonnegative": ("grid", "UnimodalNonnegative"),
    "unimodal_nonpositive": ("grid", "UnimodalNonpositive"),
    "ash": ("grid", "Ash"),
    "npmle": ("grid", "NPMLE"),
    "deconvolver": ("grid", "Deconvolver"),
    "generalized_binary": ("parametric.binary", "GeneralizedBinary"),
    "flat": ("parametric.flat", "Flat"),
}


def check_same_mode(given: Mode, of_start: float) -> None:
    """A mode that was left at 0 becomes that of `g_init`. Any other must agree with it."""
    if given not in (0, "estimate") and not math.isclose(float(given), of_start, rel_tol=1e-9):
        raise InputError(
            f"mode is {given:g}, but the mode of g_init is {of_start:g}. Leave mode= out to keep "
            "that one, or give a prior with the mode that you want."
        )


def family_named(name: str, **options: Any) -> Family:
    check_choice("prior family", name, FAMILIES)
    module, cls = FAMILIES[name]
    return getattr(import_module(f"mixshrink.normal_means.{module}"), cls)(**options)
