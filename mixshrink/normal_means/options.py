"""Check the options that `ebnm`, `EBNM` and `fit_factors` share."""

from numbers import Real
from typing import Any

import numpy as np

from mixshrink.core.fit import Fit
from mixshrink.core.posterior import Prior
from mixshrink.core.residuals import TrendPrior
from mixshrink.core.scales import RescaledPrior
from mixshrink.errors import InputError
from mixshrink.normal_means.family import Family, Mode, ScaleOption, family_named


def check_mode(mode: Any) -> Mode:
    if isinstance(mode, str) and mode == "estimate":
        return "estimate"
    if isinstance(mode, bool) or not isinstance(mode, Real) or not abs(float(mode)) < 1e70:
        raise InputError(f'mode must be a finite number or "estimate". Got {mode!r}.')
    return float(mode)


def check_scale(scale: Any) -> ScaleOption:
    if isinstance(scale, str) and scale == "estimate":
        return "estimate"
    try:
        values = np.asarray(scale)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind in "fiu" and values.ndim <= 1 and np.isfinite(values).all():
        if values.size > 1:
            return tuple(values.astype(float).tolist())
        if values.size == 1 and 1e-70 < values.item() < 1e70:
            return float(values.item())
    raise InputError(
        f'scale must be a number above 0, a grid of numbers, or "estimate". Got {scale!r}.'
    )


def check_prior(g_init: Any) -> Prior | None:
    """The prior of a fit, or a prior, on the scale on which it was fitted."""
    prior = g_init.prior if isinstance(g_init, Fit) else g_init
    while isinstance(prior, RescaledPrior | TrendPrior):
        prior = prior.inner
    if g_init is not None and not isinstance(prior, Prior):
        raise InputError(
            "g_init takes a fit that has a prior, or a prior such as ms.priors.SpikeSlab. "
            f"Got {g_init!r}."
        )
    return prior


def family(name: str | Family, *, mode: Any = 0.0, scale: Any = "estimate") -> Family:
    """A prior family by name, with its options set: for `priors=` in `fit_factors`.

    Examples
    --------
    >>> import mixshrink as ms
    >>> ms.priors.family("point_laplace", mode="estimate")
    PointLaplace(mode='estimate', scale='estimate')
    """
    mode, scale = check_mode(mode), check_scale(scale)
    if isinstance(name, str):
        return family_named(name, mode=mode, scale=scale)
    if isinstance(name, type) or not isinstance(name, Family):
        raise InputError(
            f"A prior family is a name, or an object with fit(x, s, start). Got {name!r}."
        )
    if mode not in (0, "estimate") or scale != "estimate":
        raise InputError("mode= and scale= go with a family's name. An object carries its own.")
    return name
