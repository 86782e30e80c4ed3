"""The `gamma0` family of Sloughter et al. (2007). Given a member's forecast f,

    logit P(y = 0) = a₀ + a₁ f^⅓ + a₂ [f = 0],    a₁ ≤ 0 ≤ a₂,
    y^⅓ | y > 0 ~ gamma with mean b₀ + b₁ f^⅓ and variance c₀ + c₁ f,    b₀ > 0, c ≥ 0.

The a and b are each member's own regressions. The c are shared.
"""

import numpy as np
from scipy.special import digamma, log_expit, logit

from mixshrink.ensemble.logistic import fit_dry, separated
from mixshrink.ensemble.model import (
    Family,
    Parameters,
    Prepared,
    VarianceLikelihood,
    least_mean_square,
    least_squares,
)
from mixshrink.ensemble.rain import CubedGammas, gamma_log_density
from mixshrink.numerics.arrays import Bools, Floats

_ENOUGH_WET = 10
# The share of b₀ at which a falling line levels off, so that the mean stays positive.
_LEAST_MEAN = 0.01
# With too little rain to estimate a variance, the cube root has at least this sd over its mean.
_ASSUMED_SPREAD = 0.5


def _components(p: Parameters, forecasts: Floats) -> CubedGammas:
    a0, a1, a2, b0, b1, c0, c1, least = (p[name][:, None] for name in GAMMA0.names)
    x = np.cbrt(forecasts)
    odds = np.clip(a0 + a1 * x + a2 * (x == 0), logit(least), -logit(least))
    mean, variance = np.maximum(b0 + b1 * x, _LEAST_MEAN * b0), c0 + c1 * forecasts
    return CubedGammas(odds, mean**2 / variance, mean / variance)


def _prepare(forecasts: Floats, y: Floats) -> Prepared:
    order = np.argsort(y == 0, kind="stable")
    forecasts, dry, wet = forecasts.take(order, axis=1), y[order] == 0, slice(np.count_nonzero(y))
    present = ~np.isnan(forecasts)
    f = np.where(present, forecasts, 0.0)
    x, z = np.cbrt(f), np.cbrt(y[order][wet])

    a, least, converged = _chance_of_rain(x, dry, present)
    notes = []
    if least.any():
        notes.append("a member separates wet from dry, so its chances are kept off 0 and 1")
    odds = a[0][:, None] + a[1][:, None] * x + a[2][:, None] * (x == 0)
    # Rain in these units is near 1, whatever units it came in.
    size = z.mean() if len(z) else x[x > 0].mean() if x.any() else 1.0
    f, x, z, used = f[:, wet] / size**3, x[:, wet] / size, z / size, present[:, wet]
    f_size = f.mean() if f.any() else 1.0
    b0, b1, variance = _amount(x, z, used)
    if held := variance is None:
        variance = max(z.var() if len(z) else 0.0, _ASSUMED_SPREAD**2)
        notes.append("there is too little rain to relate its amount to the forecasts")
    mean = b0[:, None] + b1[:, None] * x
    fixed = log_expit(np.where(dry, odds, -odds))
    fixed[:, wet] -= np.log(size)

    floor = np.array([max(_rounding_variance(z), 1e-8), 0.0])
    start = variance * np.array([1.0, 0.0] if held or not f.any() else [0.8, 0.2])
    problem = VarianceLikelihood(
        fixed=fixed,
        present=present,
        basis=np.array([np.ones_like(f), f / f_size]),
        log_density=lambda v: gamma_log_density(z, mean**2 / v, mean / v),
        slopes=lambda v: _slopes(z, mean, v),
        start=np.maximum(start, floor),
        floor=floor,
        held=held,
    )
    return Prepared(
        {"a0": a[0], "a1": a[1], "a2": a[2], "b0": b0 * size, "b1": b1, "least_chance": least},
        problem,
        lambda c: {"c0": c[0] * size**2, "c1": c[1] / f_size / size},
        tuple(notes),
        converged,
    )


def _chance_of_rain(x: Floats, dry: Bools, present: Bools) -> tuple[Floats, Floats, bool]:
    """Each member's a, the least chance that it may give to rain or none, and if all converged.

    Where maximum likelihood would promise certainty, the least chance is Jeffreys's ½ / (n + 1).
    """
    members = [(roots[used], dry[used]) for roots, used in zip(x, present, strict=True)]
    a, converged = zip(*(fit_dry(*member) for member in members), strict=True)
    least = np.array([separated(*member) for member in members]) * 0.5 / (present.sum(axis=1) + 1)
    return np.array(a).T, least, all(converged)


def _amount(x: Floats, z: Floats, used: Bools) -> tuple[Floats, Floats, float | None]:
    """Each member's b, and a first variance. With too little rain, a flat line and None."""
    if len(z) >= _ENOUGH_WET:
        b0, b1 = least_squares(x, z, used)
        if (low := b0 <= 0).any():
            # The line is then made to start from the least rain that was seen.
            b0[low] = z.min()
            b1[low] = x[low] @ (z - z.min()) / (x[low] ** 2).sum(axis=1)
        vanishes = b0 + b1 * x.max(axis=1) < _LEAST_MEAN * b0
        b0[vanishes], b1[vanishes] = z.mean(), 0.0
        if z.var() > 1e-8:
            return b0, b1, max(least_mean_square(z - b0[:, None] - b1[:, None] * x, used), 1e-8)
    return np.ones(len(x)), np.zeros(len(x)), None


def _rounding_variance(z: Floats) -> float:
    """The variance that the gauge's step gives to the cube root of the least amount.

    Drizzle is often recorded as one step exactly. With c₀ free to vanish, a member could put an
    ever taller spike on that value.
    """
    amounts = np.unique(z) ** 3
    if len(amounts) < 2:
        return 0.0
    least, gaps = amounts[0], np.diff(amounts)
    step = gaps[gaps > 1e-6 * least].min(initial=least)
    return float(np.cbrt(least + step / 2) - np.cbrt(least - step / 2)) ** 2 / 12


def _slopes(z: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The first two derivatives of the gamma log-density in its variance, at a fixed mean."""
    shape, scaled = mean**2 / variance, mean * z / variance
    h = shape * (np.log(scaled) - digamma(shape) + 1) - scaled
    return -h / variance, (2 * h + shape * (1 - shape * _trigamma(shape))) / variance**2


def _trigamma(x: Floats) -> Floats:
    """ψ′ to five digits, which is ample for a Newton step and many times quicker than SciPy's."""
    t = 1 / (x + 2)
    return 1 / x**2 + 1 / (x + 1) ** 2 + t * (1 + t * (1 / 2 + t * (1 / 6 - t**2 / 30)))


def _valid(p: Parameters) -> Bools:
    least = p["least_chance"]
    return (p["b0"] > 0) & (p["c0"] > 0) & (p["c1"] >= 0) & (least >= 0) & (least <= 0.5)


GAMMA0 = Family(
    names=("a0", "a1", "a2", "b0", "b1", "c0", "c1", "least_chance"),
    lowest=0.0,
    threshold=0.0,
    events=_ENOUGH_WET,
    prepare=_prepare,
    components=_components,
    valid=_valid,
    rule="b0 > 0, c0 > 0, c1 ≥ 0 and 0 ≤ least_chance ≤ 0.5",
)
