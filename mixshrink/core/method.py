"""What the built-in methods declare about themselves, beyond the estimator protocol."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeAlias

from mixshrink.core.cautions import tied_exact_estimates, transformed_sparse_counts
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.posterior import Posterior
from mixshrink.core.units import KINDS, Counts, Units

Uncertainty: TypeAlias = Literal["as_given", "complete", "averaged", "plug_in", "flexible"]
"""How far a method's own posterior can be trusted, which decides how it is calibrated.

as_given   It is reported untouched.
complete   It is full Bayes, and is only kept in range.
averaged   It averages over a normal prior's mean and variance.
plug_in    It takes a fitted prior with a few parameters as known.
flexible   It takes a fitted prior of free shape as known.
"""


class Method:
    """The base of the built-in estimators."""

    kinds: ClassVar[tuple[str, ...]] = KINDS
    takes_covariates: ClassVar[bool] = False
    fit_type: ClassVar[type[Any] | None] = None
    """A subclass of `Fit` for the results, if this method has more to show."""

    if TYPE_CHECKING:

        @property
        def name(self) -> str: ...

    def fit(self, units: Any) -> Posterior:
        """The posterior of each unit's true level."""
        raise NotImplementedError

    def fit_overdispersed(self, units: Counts, dispersion: Dispersion) -> Posterior:
        """The posterior for counts that vary more than their likelihood allows."""
        return self.fit(dispersion.effective(units))

    @property
    def label(self) -> str:
        """What a legend calls this method's fits."""
        return self.name

    @property
    def prior_is_given(self) -> bool:
        """Whether the user fixed the prior, so that it has no error to allow for."""
        return False

    def for_residuals(self) -> "Method":
        """The method that this one applies once a trend in the precision is removed."""
        return self

    @property
    def uncertainty(self) -> Uncertainty:
        """How `shrink` calibrates this method's intervals."""
        return "averaged"

    @property
    def discounts_counts(self) -> bool:
        """Whether `shrink` scales overdispersed counts down before this method sees them."""
        return True

    def cautions(self, units: Any, posterior: Posterior) -> tuple[str, ...]:
        """Sentences on any assumption of the method that these units break."""
        return transformed_sparse_counts(self.name, units, posterior) + tied_exact_estimates(units)


class MethodFit(NamedTuple):
    posterior: Posterior
    dispersion: Dispersion | None


def fit_method(method: Any, units: Units) -> MethodFit:
    """Fit any estimator, allowing for overdispersion if it is a built-in one that can."""
    if not (isinstance(method, Method) and isinstance(units, Counts)):
        return MethodFit(method.fit(units), None)
    dispersion = Dispersion.fit(units)
    if dispersion is None or not method.discounts_counts:
        return MethodFit(method.fit(units), dispersion)
    return MethodFit(method.fit_overdispersed(units, dispersion), dispersion)


def as_seen_by(method: Any, units: Units, dispersion: Dispersion | None) -> Units:
    if dispersion is None or not method.discounts_counts:
        return units
    assert isinstance(units, Counts)
    return dispersion.effective(units)


def findings(method: Method, dispersion: Dispersion | None) -> tuple[str, ...]:
    """A note on overdispersion, and on what was done about it."""
    if dispersion is None:
        return ()
    if method.discounts_counts:
        return (f"{dispersion} The counts were discounted to match.",)
    allowed = "nothing" if method.uncertainty == "as_given" else "only the intervals"
    return (f"{dispersion} With this method {allowed} can allow for it.",)
