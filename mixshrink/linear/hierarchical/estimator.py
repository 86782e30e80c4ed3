"""The options, and the choice of engine."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from mixshrink.core.cautions import unequal_variances
from mixshrink.core.method import Method, Uncertainty
from mixshrink.core.noise.variances import tie_bound
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import Rescaled, Scale, working_scale
from mixshrink.core.trend import Regressors, Trend
from mixshrink.core.units import Estimates, Measurements, Units, ratio
from mixshrink.data.columns import check_count
from mixshrink.errors import InputError, check_choice
from mixshrink.linear.hierarchical import quadrature
from mixshrink.linear.hierarchical.diagnostics import checked
from mixshrink.linear.hierarchical.fit import HierarchicalFit
from mixshrink.linear.hierarchical.nodes import Nodes
from mixshrink.linear.hierarchical.posterior import (
    HierarchicalPosterior,
    per_measurement,
    untied_squares,
)
from mixshrink.linear.hierarchical.sampler import ScaledUnits, run_chains
from mixshrink.numerics.parallel import runtime, task_map

MAX_SAMPLED = 40_000_000
"""The most that chains × draws × units may be. Own variances then take 320 MB."""

# Below this many units the cost of a sweep is Python's, so all chains move as one array.
_BATCHED = 1000


@dataclass(frozen=True)
class Hierarchical(Method):
    """The full Bayes model θ_i ~ N(z_iᵀβ, τ²), with flat priors on β and τ.

    It is the model of Said's "Empirical Bayes for multiple sample sizes". The fit also has
    `diagnostics` and `to_arviz()`.

    Parameters
    ----------
    variances
        For measurements. `"shared"` is one σ², with a flat prior on log σ. `"own"` has
        log σ_i² ~ N(m, s²), with a flat prior on m and a half-normal one of scale 3 on s. Other
        kinds of data bring their own standard errors.
    engine
        `"auto"` is exact, by quadrature, except for own variances. `"mcmc"` always samples.
    chains, draws, warmup
        For the sampler. `draws` and `warmup` are for each chain.

    Examples
    --------
    The eight schools:

    >>> import mixshrink as ms
    >>> effect, se = [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
    >>> ms.shrink(estimate=effect, se=se, method=ms.Hierarchical()).estimate.round(1).tolist()
    [11.4, 7.9, 6.1, 7.6, 5.1, 6.1, 10.7, 8.5]
    """

    name = "hierarchical"
    takes_covariates = True
    fit_type = HierarchicalFit
    variances: Literal["shared", "own"] = "shared"
    engine: Literal["auto", "mcmc"] = field(default="auto", kw_only=True)
    chains: int = field(default=4, kw_only=True)
    draws: int = field(default=1500, kw_only=True)
    warmup: int = field(default=300, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("variances", self.variances, ("shared", "own"))
        check_choice("engine", self.engine, ("auto", "mcmc"))
        check_count("chains", self.chains, 2)
        check_count("draws", self.draws, 20)
        check_count("warmup", self.warmup, 0)

    @property
    def uncertainty(self) -> Uncertainty:
        return "complete"

    def cautions(self, units: Units, posterior: Posterior) -> tuple[str, ...]:
        remedy = 'Use Hierarchical(variances="own"), or leave method= out.'
        unequal = unequal_variances(self.name, units, remedy) if self.variances == "shared" else ()
        return super().cautions(units, posterior) + unequal

    def fit(self, units: Units) -> Posterior:
        if isinstance(units, Measurements) and units.pooled_variance > 0:
            return self._fit_normal(units)
        scale = working_scale(units)
        posterior = self._fit_normal(scale.estimates(units))
        return posterior if type(scale) is Scale else Rescaled(posterior, scale)

    def _fit_normal(self, units: Measurements | Estimates) -> HierarchicalPosterior:
        plain = per_measurement(units)
        regressors = Regressors.of(plain, False, self.name, spare=2)
        pooled = units.pooled_variance if isinstance(units, Measurements) else 1.0
        if isinstance(units, Measurements) and units.df.sum() < 2:
            raise InputError(
                f"Method {self.name!r} needs at least 2 repeated measurements to estimate the "
                "noise, and there is 1. Add measurements, or use method 'double'."
            )
        estimates = replace(plain, se=plain.se * np.sqrt(pooled))
        model = regressors.model(estimates)
        if self.engine == "mcmc" or (self.variances == "own" and isinstance(units, Measurements)):
            rough = Trend.at(regressors, model, model.best_variance())
            return self._sample(units, estimates, rough, pooled)
        if isinstance(units, Measurements):
            nodes = quadrature.shared_variance(model, pooled, float(units.df.sum()))
        else:
            nodes = quadrature.known_variances(model)
        return HierarchicalPosterior(units, regressors, nodes, notes=("Exact, by quadrature.",))

    def _sample(
        self, units: Measurements | Estimates, estimates: Estimates, rough: Trend, pooled: float
    ) -> HierarchicalPosterior:
        width = len(units) + len(rough.rotated) + 4
        if self.chains * self.draws * width > MAX_SAMPLED:
            raise InputError(
                f"{self.chains} chains of {self.draws:,} draws of {len(units):,} units pass the "
                f"limit of {MAX_SAMPLED:,} numbers. Ask for fewer draws, or use method 'double' or "
                "the exact engine with a shared variance, which have no such limit."
            )
        own = self.variances == "own" and isinstance(units, Measurements)
        bound = _tie_bound(units) if own else 0.0
        problem, unit = _problem(units, estimates, rough, pooled, bound)
        batches = [self.chains] if len(units) < _BATCHED else [1] * self.chains
        run = partial(run_chains, problem, self.warmup, self.draws)
        results = task_map(run, list(enumerate(batches)), "Sampling")
        draws: dict[str, Any] = {
            name: np.concatenate([chain for result in results for chain in result.pop(name)])
            for name in list(results[0])
        }
        draws["prior_variance"] *= unit**2
        draws["coefficients"] = rough.rotated + unit * draws["coefficients"]
        for name in draws.keys() & {"noise", "own"}:
            draws[name] *= pooled
        if own and not units.informative.all():
            rng, seen = np.random.default_rng([runtime().seed, 9]), draws["own"]
            logs = rng.normal(0, draws["variance_sd"][:, None], (len(seen), len(units)))
            draws["own"] = draws["noise"][:, None] * np.exp(logs, out=logs)
            draws["own"][:, units.informative] = seen
        count = self.chains * self.draws
        nodes = Nodes(np.full(count, 1 / count), **draws)
        posterior = HierarchicalPosterior(units, rough.regressors, nodes, self.chains, bound)
        return checked(posterior, runtime().seed)


def _tie_bound(units: Measurements | Estimates) -> float:
    """Ties would make an own variance 0. If there is nothing else, it is the rounding's h² / 8."""
    assert isinstance(units, Measurements)
    if not units.squares.any():
        return 1.5 * units.pooled_variance
    return tie_bound(ratio(units.squares, units.df, 0.0), units.df)


def _problem(
    units: Measurements | Estimates, estimates: Estimates, rough: Trend, pooled: float, bound: float
) -> tuple[ScaledUnits, float]:
    """The residuals from a rough fit, and the typical standard error that they are divided by."""
    seen = units.informative
    units, estimates = units.take(seen), estimates.take(seen)
    noisy = estimates.se[estimates.se > 0]
    unit = float(np.median(noisy) if noisy.size else np.sqrt(rough.prior_variance) or 1.0)
    x = (estimates.estimate - rough.location(estimates)) / unit
    base = np.maximum((estimates.se / unit) ** 2, 1e-7)
    design, tau = rough.regressors.design(estimates), np.sqrt(rough.prior_variance) / unit
    if isinstance(units, Estimates):
        return ScaledUnits(x, base, design, units.n, np.zeros(len(x)), "known", tau), unit
    if bound:
        squares = untied_squares(units, bound) / pooled
        return ScaledUnits(x, base, design, units.n, squares, "own", tau), unit
    return ScaledUnits(x, base, design, units.n, units.df, "shared", tau), unit
