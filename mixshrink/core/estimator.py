"""The estimator protocol, and the base that the built-in methods share."""

from typing import Any, ClassVar, Protocol, runtime_checkable

from mixshrink.core.linear import LinearPosterior
from mixshrink.core.method import Method
from mixshrink.core.posterior import Posterior
from mixshrink.core.scales import Rescaled, Scale, working_scale
from mixshrink.core.units import Estimates, Units
from mixshrink.errors import InputError, counted


@runtime_checkable
class Estimator(Protocol):
    """Anything with `fit(units) -> Posterior` can be passed as `method=`.

    `units` is a `Measurements`, `Estimates`, `Proportions` or `Rates`. Three attributes are
    optional: `name`, `kinds` (the kinds of data it takes) and `takes_covariates`.

    Examples
    --------
    >>> import mixshrink as ms
    >>> class Halfway:
    ...     def fit(self, units):
    ...         return ms.LinearPosterior(units, centre=units.raw.mean(), factor=0.5)
    >>> ms.shrink(estimate=[0.0, 2.0, 4.0], se=1, method=Halfway()).estimate.tolist()
    [1.0, 2.0, 3.0]
    """

    def fit(self, units: Any) -> Posterior: ...


class NormalTheory(Method):
    """A method written for estimates with known standard errors, and so open to every kind of data.

    Proportions and rates reach `_fit_normal` on a variance-stabilised scale, and measurements with
    standard errors from shrunk variances.
    """

    name: ClassVar[str]
    _min_units: ClassVar[int] = 2
    _weights_by_variance: ClassVar[bool] = True

    def fit(self, units: Units) -> Posterior:
        require_units(units, self._min_units, self.name)
        scale = self._scale(units)
        posterior = self._fit_on(scale, scale.estimates(units))
        if type(scale) is Scale:
            return posterior
        reweight = self._weights_by_variance and isinstance(posterior, LinearPosterior)
        share = scale.plausible_share(units) if reweight and scale.follows_level else None
        return Rescaled(posterior, scale, share)

    def _fit_on(self, scale: Scale, units: Estimates) -> Posterior:
        return self._fit_normal(units)

    def _scale(self, units: Units) -> Scale:
        return working_scale(units)

    def _fit_normal(self, units: Estimates) -> Posterior:
        raise NotImplementedError


def name_of(method: object) -> str:
    return str(getattr(method, "name", type(method).__name__))


def require_units(units: Units, least: int, name: str) -> None:
    if (found := int(units.informative.sum())) < least:
        raise InputError(
            f"Method {name!r} needs at least {counted(least, 'unit')} with data, and there "
            f"{'is' if found == 1 else 'are'} {found}. Add units, or use the raw estimates "
            "with method 'mle'."
        )
