"""The result that every shrinkage method returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from mixshrink.core import describe
from mixshrink.core.estimator import Estimator
from mixshrink.core.gather import gather
from mixshrink.core.intervals.calibration import Calibration
from mixshrink.core.intervals.ranks import places, rank_table, ranking
from mixshrink.core.method import Uncertainty, as_seen_by
from mixshrink.core.noise.dispersion import Dispersion
from mixshrink.core.posterior import Posterior, Prior, prior_of, shrinkage_of
from mixshrink.core.units import Counts, Measurements, Units
from mixshrink.data.columns import check_count, check_level
from mixshrink.data.labels import locate
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError, check_choice, counted, warn
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import Runtime
from mixshrink.results.draws import MAX_DRAWN, check_draws, generator
from mixshrink.results.request import Request, request_of
from mixshrink.results.result import Result
from mixshrink.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.formula import Design
    from mixshrink.io.source import TableFile
    from mixshrink.results.page import Section

IntervalKind: TypeAlias = Literal["equal_tailed", "narrowest", "calibrated", "robust", "prediction"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Each unit's estimated true level, with its uncertainty.

    A fit never changes. What is costly is computed on first use, and every table is a fresh copy.

    Attributes
    ----------
    name
        The method's name.
    method
        The estimator that made the fit. None in a loaded fit if that was the user's own.
    units
        The data, reduced to each unit's sufficient statistics.
    posterior
        The method's own result, as arrays.
    level
        The coverage of the intervals in `table`.
    """

    name: str
    method: Estimator | None
    units: Units
    posterior: Posterior
    _roles: Roles
    level: float = 0.95
    _design: "Design | None" = None
    _input_notes: tuple[str, ...] = ()
    _seed: int = 0
    _runtime: Runtime | None = None
    _uncertainty: Uncertainty = field(default="as_given", kw_only=True)
    _dispersion: Dispersion | None = field(default=None, kw_only=True)

    file_options = ("level", "quantiles", "columns")

    @property
    def estimate(self) -> pd.Series:
        """The shrunk estimates, by unit in order of first appearance."""
        with self._running():
            return self._series(self._in_range(self.units, self.posterior.mean), "estimate")

    @property
    def sd(self) -> pd.Series:
        """The standard deviations of the true levels, calibrated as the intervals are."""
        with self._running():
            return self._series(self._reported.sd, "sd")

    @property
    def table(self) -> pd.DataFrame:
        """`n`, `raw`, `raw_se`, `estimate`, `sd`, `lower`, `upper` and `shrinkage`, by unit.

        `shrinkage` is the weight on the centre for a linear rule. For the others it is
        1 − sd² / raw_se², clipped to [0, 1].
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        with self._running():
            return self._tabulate(self.units, self.posterior, self._reported)

    @cached_property
    def _calibration(self) -> Calibration:
        return Calibration(self._uncertainty, self.units, self.posterior, self._dispersion)

    @cached_property
    def _reported(self) -> Posterior:
        """The one distribution behind `sd`, the intervals, quantiles, draws, ranks and chances."""
        return self._calibration.apply(self.units, self.posterior)

    @property
    def prior(self) -> Prior | None:
        """The fitted prior, which has a `cdf`. None if the method fits none."""
        return prior_of(self.posterior)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The columns of the model matrix for the prior's mean. Empty without covariates."""
        return () if self._design is None else tuple(self._design.names)

    @property
    def loglik(self) -> float:
        """The marginal log-likelihood with all its constants. NaN if the method has none."""
        with self._running():
            return float(self.posterior.loglik)

    @property
    def converged(self) -> bool:
        """Whether the method met its own test of convergence."""
        return bool(self.posterior.converged)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, chosen or found on the way, in sentences."""
        return (*self._input_notes, *self.posterior.notes)

    def interval(
        self, level: float | None = None, kind: IntervalKind | None = None, size: Any = 1
    ) -> pd.DataFrame:
        """An interval for each unit, as `lower` and `upper`.

        Parameters
        ----------
        level
            The coverage. Left out, it is the fit's own.
        kind
            Left out, it is the interval of `table`. That is `"calibrated"` after `shrink`, which
            allows for the prior having been estimated, and `"equal_tailed"` after `ebnm`.
            `"narrowest"` is the shortest with the same calibration as the table's.
            `"equal_tailed"` is always the plain posterior interval under the fitted prior.
            `"robust"`, for linear rules, covers on average whatever the shape of the prior.
            `"prediction"` is for the unit's next data, and not its true level.
        size
            For a prediction: the number of further measurements or trials, or the exposure, whose
            mean or rate is wanted. One number, or one for each unit.
        """
        level = self.level if level is None else check_level(level)
        if kind is not None:
            check_choice("kind of interval", kind, get_args(IntervalKind))
        if kind != "prediction" and not (np.isscalar(size) and size == 1):
            raise InputError('size= belongs to a prediction interval: add kind="prediction".')
        with self._running():
            lower, upper = self._interval(level, kind, size)
        return pd.DataFrame({"lower": lower, "upper": upper}, index=self._index)

    def _interval(self, level: float, kind: str | None, size: Any) -> tuple[Floats, Floats]:
        if kind is None or (kind == "calibrated" and self._uncertainty != "as_given"):
            return self._ends(self.estimate.to_numpy(), self._reported, level)
        if kind == "prediction":
            from mixshrink.core.intervals.prediction import prediction_interval

            sizes = self._by_unit("size", size)
            return prediction_interval(self._calibration, self._reported, level, sizes)
        if kind == "calibrated":
            from mixshrink.core.intervals.bootstrap import calibrated_interval

            seen = as_seen_by(self.method, self.units, self._dispersion)
            return calibrated_interval(seen, self.method, self.posterior, level)
        if kind == "robust":
            lower, upper = (self._in_range(self.units, end) for end in self._robust(level))
            own_lower, own_upper = self._interval(level, None, size)
            return np.fmin(lower, own_lower), np.fmax(upper, own_upper)
        if kind == "narrowest":
            return self._reported.narrowest(level)
        return self.posterior.equal_tailed(level)

    def _robust(self, level: float) -> tuple[Floats, Floats]:
        from mixshrink.core.intervals.robust import robust_interval

        seen = as_seen_by(self.method, self.units, self._dispersion)
        return robust_interval(seen, self.posterior, level)

    def probability(self, above: Any = None, below: Any = None) -> pd.Series:
        """The chance that each unit's true level is above one value, below another, or both.

        Each is one number, or one for each unit.

        Examples
        --------
        >>> import mixshrink as ms
        >>> fit = ms.shrink(estimate=[-1.0, 0.0, 1.0], se=1, method="mle")
        >>> fit.probability(above=0).round(2).tolist()
        [0.16, 0.5, 0.84]
        """
        if above is None and below is None:
            raise InputError("Give above=, below= or both.")
        low = self._by_unit("above", -np.inf if above is None else above)
        high = self._by_unit("below", np.inf if below is None else below)
        if (low > high).any():
            raise InputError("above= is more than below=, so nothing lies between. Swap them.")
        with self._running():
            # Both ends are open, which matters where the posterior has an atom.
            under = 1.0 if below is None else self._reported.cdf(np.nextafter(high, -np.inf))
            share = under - (0.0 if above is None else self._reported.cdf(low))
        return self._series(np.clip(share, 0, 1), "probability")

    def top(self, k: int = 10, *, lowest: bool = False) -> pd.DataFrame:
        """The `k` rows of `table` with the highest estimates, in order, or else the `lowest`.

        `rank` is the place among all the estimates, with 1 the highest. Equal estimates share a
        place, and are listed by their raw estimates. For the uncertainty of ranks see `rank`.

        Examples
        --------
        >>> import mixshrink as ms
        >>> fit = ms.shrink(unit=list("abcd"), successes=[2, 70, 3, 9], trials=[2, 80, 30, 40])
        >>> fit.top(2)["rank"].to_dict()
        {'b': 1, 'a': 2}
        """
        rows = ranking(self._table, lowest)[: check_count("k", k)]
        return self._table.iloc[rows].assign(rank=places(self._table)[rows])

    def _by_unit(self, name: str, given: Any) -> Floats:
        """An argument that is one number, or one for each unit. A Series is matched by label."""
        if isinstance(given, pd.Series) and not given.index.equals(self.units.labels):
            at = locate(given.index, self.units.labels) if given.index.is_unique else np.array([-1])
            given = given.iloc[at] if (at >= 0).all() else np.nan
        values = np.asarray(given)
        usable = values.dtype.kind in "fiu" and values.shape in ((), (len(self.units),))
        if not usable or np.isnan(values).any():
            raise InputError(
                f"{name}= takes one number, or one for each of the {len(self.units):,} units."
            )
        return np.broadcast_to(values.astype(float), len(self.units))

    def quantile(self, q: float | Sequence[float]) -> pd.Series | pd.DataFrame:
        """Posterior quantiles: a Series for one probability, or a column for each of several."""
        wanted = np.atleast_1d(q)
        if (
            wanted.ndim > 1
            or wanted.dtype.kind not in "fiu"
            or not np.all((wanted > 0) & (wanted < 1))
        ):
            raise InputError(f"q must lie between 0 and 1, such as 0.5 for the median. Got {q!r}.")
        with self._running():
            columns = {p: self._reported.quantile(p) for p in wanted.tolist()}
        table = pd.DataFrame(columns, index=self._index)
        return table if np.ndim(q) else table.iloc[:, 0]

    def sample(self, draws: int = 1000, seed: int | None = None) -> pd.DataFrame:
        """Posterior draws of the true levels: a row for each draw, a column for each unit."""
        rng = self._generator(draws, seed)
        with self._running():
            return pd.DataFrame(self._reported.sample(draws, rng), columns=self._index, copy=False)

    def rank(
        self,
        top: int | None = None,
        *,
        level: float | None = None,
        draws: int | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Where each unit stands, with 1 the highest.

        The columns are the expected `rank`, an interval for it (`lower`, `upper`), and `p_top`:
        the chance of being among the `top` highest (by default a tenth of the units). They come
        from `draws` posterior draws, 4,000 unless there are very many units.
        """
        k = len(self.units)
        top = max(k // 10, 1) if top is None else check_count("top", top)
        level = self.level if level is None else check_level(level)
        draws = int(np.clip(MAX_DRAWN // k, 40, 4000)) if draws is None else draws
        rng = self._generator(draws, seed)
        with self._running():
            return rank_table(self._reported, top, level, draws, rng).set_axis(self._index)

    def predict(
        self,
        new_data: Any = None,
        *,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        **columns: Any,
    ) -> pd.DataFrame:
        """Shrink new units under the fitted prior. The result has the columns of `table`.

        `new_data` has the columns that the fit was made from. Arguments such as `estimate=` and
        `se=` name other columns, or give arrays. Every unit counts as new: to add rows to a unit
        of this fit, refit on all the data. `level` is the fit's own unless given, and
        `quantiles` adds columns such as `q0.9`.
        """
        request = request_of(level, quantiles)
        given = columns if new_data is None else self._roles.columns | columns
        roles = Roles.of(given)
        if roles.kind != self._roles.kind:
            raise InputError(
                f"This fit is for {self._roles.kind}, but the new data is {roles.kind}."
            )
        with self._running():
            units = gather(new_data, roles, self._design).units
            if isinstance(units, Measurements) and isinstance(self.units, Measurements):
                units = units._borrowing(self.units)
            if "unit" in roles.columns and "unit" in self._roles.columns:
                _warn_if_known(units, self.units)
            posterior = self.posterior.predict(as_seen_by(self.method, units, self._dispersion))
            return self._tabulate(
                units, posterior, self._calibration.apply(units, posterior), request
            )

    def predict_file(self, table: "TableFile", **options: Any) -> pd.DataFrame:
        result = self.predict(table, **options.pop("columns", {}), **options)
        return result.rename_axis(result.index.name or "unit")

    def summary(self) -> Summary:
        """The method, the prior, the notes and the leading units, as text."""
        return describe.summarise(self._facts(), self.notes, self._table, self.level)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Each raw estimate joined to its shrunk one, with intervals."""
        from mixshrink.plots.shrinkage import shrinkage_plot

        return shrinkage_plot(self._table, self._roles.title, self._roles.quantity, self.level, ax)

    def __repr__(self) -> str:
        return f"<Fit: {self.name} on {len(self.units):,} units of {self.units.kind}>"

    def _facts(self) -> dict[str, str]:
        with self._running():
            return describe.facts(
                self.name, self.units, self.posterior, self._table, self.covariate_names
            )

    def _page(self) -> tuple[str, list["Section"]]:
        from mixshrink.core import page

        page.check_size(len(self.units))
        seen, quantity = as_seen_by(self.method, self.units, self._dispersion), self._roles.quantity
        with self._running():
            return f"Shrunk estimates of {self._roles.title}", [
                page.ranking(self.top(len(self.units)), self.level),
                page.shrinkage(self.plot()),
                page.overview(self._facts(), self.notes),
                page.prior(self.name, self.prior, self.units, quantity),
                page.check(seen, self.posterior, quantity, self._seed),
            ]

    @property
    def _index(self) -> pd.Index:
        return self.units.labels.copy()

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._index, name=name, copy=True)

    def _in_range(self, units: Units, values: Floats) -> Floats:
        if self._uncertainty == "as_given":
            return values
        return self.units.bounds.holding(units.raw).clip(values)

    def _ends(self, estimate: Floats, reported: Posterior, level: float) -> tuple[Floats, Floats]:
        lower, upper = reported.equal_tailed(level)
        if self._uncertainty == "as_given":
            return lower, upper
        # An estimate on a bound, such as a rate of 0, lies outside every central interval.
        bounds = self.units.bounds
        lower = np.where(estimate == bounds.low, estimate, lower)
        return lower, np.where(estimate == bounds.high, estimate, upper)

    def _tabulate(
        self,
        units: Units,
        posterior: Posterior,
        reported: Posterior,
        request: Request | None = None,
    ) -> pd.DataFrame:
        request = request or Request()
        estimate, discounted = self._in_range(units, posterior.mean), units
        if self._dispersion and isinstance(units, Counts):
            discounted = self._dispersion.effective(units)
        lower, upper = self._ends(estimate, reported, request.level or self.level)
        whole = units.kind != "rates" and units.n.max() < 2**53
        columns = {
            "n": units.n.astype(np.int64) if whole else units.n,
            "raw": units.raw,
            "raw_se": discounted.raw_se,
            "estimate": estimate,
            "sd": reported.sd,
            "lower": lower,
            "upper": upper,
            "shrinkage": shrinkage_of(as_seen_by(self.method, units, self._dispersion), posterior),
        }
        columns |= {name: reported.quantile(q) for name, q in request.named_quantiles.items()}
        return pd.DataFrame(columns, index=units.labels.copy())

    def _running(self) -> Any:
        return (self._runtime or Runtime(self._seed)).active()

    def _generator(self, draws: int, seed: int | None) -> np.random.Generator:
        return generator(check_draws(draws, len(self.units), "units", seed, self._seed))


def _warn_if_known(new: Units, fitted: Units) -> None:
    """Further data on a fitted unit would be taken for all there is."""
    position = locate(fitted.labels, new.labels)
    old, new = fitted.take(position[position >= 0]), new.take(position >= 0)
    same = (old.n == new.n) & np.isclose(old.raw, new.raw, rtol=1e-9, atol=0, equal_nan=True)
    if not same.all():
        warn(
            f"The fit already has other data on {counted(int((~same).sum()), 'unit')} here, such "
            f"as {new.labels[~same].tolist()[0]!r}. predict uses the new rows alone. To combine "
            "them with the old ones, fit both tables together."
        )
