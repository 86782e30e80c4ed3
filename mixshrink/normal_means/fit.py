"""A normal-means fit: `Fit`, with what R's ebnm adds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from mixshrink.core.fit import Fit
from mixshrink.core.method import Method
from mixshrink.core.posterior import Posterior, has_cdf
from mixshrink.core.residuals import Residuals
from mixshrink.core.scales import unwrap
from mixshrink.data.columns import column
from mixshrink.data.labels import locate_known
from mixshrink.errors import InputError, counted, unknown, warn
from mixshrink.io.frames import as_pandas
from mixshrink.normal_means.groups import Grouped
from mixshrink.normal_means.reading import read_observations, vectors_in_file
from mixshrink.numerics.arrays import Floats
from mixshrink.results.request import request_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mixshrink.io.source import TableFile

Others: TypeAlias = Fit | Sequence[Fit] | Mapping[str, Fit]
_ALIASES = {"x": "estimate", "s": "se"}
_SIGNED = ("estimates", "measurements")
# With this much of the prior within a quarter of a standard error of 0, many units may be null.
_SPIKE = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class NormalMeansFit(Fit):
    """A `Fit` with error rates for each unit, residuals, degrees of freedom and overlay plots."""

    _from_vectors: bool = False

    @property
    def lfsr(self) -> pd.Series:
        """The local false sign rate, min(P(θ ≤ 0), P(θ ≥ 0))."""
        self._warn_of_spike_near_zero()
        posterior: Any = unwrap(self.posterior)[0]
        with self._running():
            rate = _lfsr_of(posterior) if isinstance(posterior, Residuals) else posterior.lfsr
        return self._series(rate, "lfsr")

    @property
    def lfdr(self) -> pd.Series:
        """The local false discovery rate, P(θ = 0). It is 0 unless the prior has an atom at 0."""
        self._warn_of_spike_near_zero()
        posterior = unwrap(self.posterior)[0]
        with self._running():
            rate = posterior.cdf(0.0) - posterior.cdf(np.nextafter(0, -1))
        return self._series(np.clip(rate, 0, 1), "lfdr")

    def _warn_of_spike_near_zero(self) -> None:
        """A spike that is estimated just off 0 lends its sign to every null unit."""
        is_free = getattr(self.method, "mode", 0) == "estimate" and self.units.kind in _SIGNED
        if not is_free or not has_cdf(prior := self.prior):
            return
        se = self.units.raw_se[self.units.informative]
        edge = np.median(se) / 4 if len(se) else 0.0
        low, below, at, high = prior.cdf(np.array([-edge, np.nextafter(0, -1), 0, edge]))
        if (share := high - low - (at - below)) > _SPIKE:
            warn(
                f"The fitted prior has {share:.0%} of its mass near 0 but not at it, so error "
                "rates may call null units non-zero. For those, fix the mode at 0, as in "
                'method=ms.EBNM("point_normal", mode=0).'
            )

    @property
    def svalue(self) -> pd.Series:
        """The expected share of wrong signs among the units whose `lfsr` is no higher than this
        one's (Stephens 2017)."""
        return self._series(_mean_up_to(self.lfsr.to_numpy()), "svalue")

    @property
    def qvalue(self) -> pd.Series:
        """The expected share of true zeros among the units whose `lfdr` is no higher."""
        return self._series(_mean_up_to(self.lfdr.to_numpy()), "qvalue")

    @property
    def notes(self) -> tuple[str, ...]:
        if not self._from_vectors:
            return super().notes
        table = self._table
        if not (points := int(((table["lower"] == table["upper"]) & (table["raw_se"] > 0)).sum())):
            return super().notes
        return (
            *super().notes,
            f"The intervals of {counted(points, 'unit')} are degenerate: each is one atom of the "
            'fitted prior, which is taken as known. interval(kind="calibrated") allows for its '
            "error.",
        )

    @property
    def residuals(self) -> pd.Series:
        """Each raw estimate less its shrunk one."""
        return (self.units.raw - self.estimate).rename("residual")

    @property
    def df(self) -> int | None:
        """The degrees of freedom of `loglik`: how many parameters of the prior were estimated."""
        return self.posterior.parameters

    @property
    def nobs(self) -> int:
        """How many observations were fitted, after any with a missing value were dropped."""
        return len(self.units)

    @property
    def vcov(self) -> pd.Series:
        """Each unit's posterior variance, `sd`². Given the prior, the covariances are 0."""
        return (self.sd**2).rename("variance")

    @property
    def groups(self) -> pd.Series | None:
        """Each unit's group, or None. `prior[group]` is that group's prior."""
        if not isinstance(grouped := self.posterior, Grouped):
            return None
        return pd.Series(grouped.labels[grouped.codes], index=self._index, name="group")

    def predict(
        self,
        new_data: Any = None,
        *,
        level: float | None = None,
        quantiles: float | Sequence[float] = (),
        **columns: Any,
    ) -> pd.DataFrame:
        """Shrink new observations under the fitted prior. The result has the columns of `table`.

        After `ebnm`, give `x=`, `s=` and any `groups=`, or a table with those columns. `s` may
        be left out if the fit had one standard error for all, and likewise `df` if it had a t
        likelihood. After `shrink`, see `Fit.predict`.
        """
        if not self._from_vectors:
            named = {_ALIASES.get(name, name): value for name, value in columns.items()}
            return super().predict(new_data, level=level, quantiles=quantiles, **named)
        units, groups, _ = read_observations(*self._new_vectors(new_data, columns))
        with self._running():
            if isinstance(self.posterior, Grouped) and groups is not None:
                posterior: Posterior = self.posterior.predict_in(units, *groups)
            else:
                posterior = self.posterior.predict(units)
            return self._tabulate(units, posterior, posterior, request_of(level, quantiles))

    def predict_file(self, table: "TableFile", **options: Any) -> pd.DataFrame:
        if not self._from_vectors:
            return super().predict_file(table, **options)
        columns = options.pop("columns", {})
        vectors = vectors_in_file(
            table,
            columns,
            grouped=self.groups is not None,
            with_df=getattr(self.units, "df", None) is not None,
        )
        return self.predict(**vectors, **options).rename_axis(columns.get("unit") or "unit")

    def _new_vectors(self, new_data: Any, columns: dict[str, Any]) -> tuple[Any, Any, Any, Any]:
        names = {alias: name for name, alias in _ALIASES.items()}
        given = {names.get(name, name): value for name, value in columns.items()}
        wanted = ["x", "s", *(["groups"] if isinstance(self.posterior, Grouped) else [])]
        wanted += [] if (df := getattr(self.units, "df", None)) is None else ["df"]
        if strangers := given.keys() - wanted:
            raise unknown("argument", min(strangers), wanted)
        if isinstance(new_data, dict) or hasattr(new_data, "columns"):
            frame = as_pandas(new_data)
            for name in wanted:
                source = given.get(name, name if name in frame or name == "x" else None)
                given[name] = column(frame, source) if isinstance(source, str) else source
        elif new_data is not None:
            given["x"] = new_data
        if given.get("s") is None and (se := self.units.raw_se).min() == se.max():
            given["s"] = float(se[0])
        if df is not None and given.get("df") is None and df.min() == df.max():
            given["df"] = float(df[0])
        if absent := [f"{name}=" for name in wanted if given.get(name) is None]:
            raise InputError(f"predict needs {' and '.join(absent)} for the new observations.")
        return given["x"], given["s"], given.get("groups"), given.get("df")

    def plot_estimates(
        self, others: Others = (), *, subset: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Shrunk against raw estimates, for this fit and any others.

        `others` is a fit, a list of fits, or a dict of them by label. `subset` lists the labels of
        the units to show.
        """
        from mixshrink.plots.overlay import estimates_plot

        points = {}
        for label, fit in _labelled(self, others).items():
            shown = slice(None) if subset is None else _chosen(fit.units.labels, subset)
            points[label] = fit.units.raw[shown], fit.estimate.to_numpy()[shown]
        return estimates_plot(points, ax)

    def plot_priors(self, others: Others = (), *, ax: "Axes | None" = None) -> "Figure":
        """The distribution function of this fit's prior, of each group's, and of any others'."""
        from mixshrink.plots.overlay import cdf_plot

        fits, cdfs = _labelled(self, others), {}
        for label, fit in fits.items():
            if isinstance(fit.posterior, Grouped):
                for group, prior in fit.posterior.prior.by_group.items():
                    cdfs[f"{label}: {group}" if len(fits) > 1 else str(group)] = prior.cdf
            elif fit.prior is not None:
                cdfs[label] = fit.prior.cdf
        return cdf_plot(cdfs, np.concatenate([fit.estimate for fit in fits.values()]), ax)


def _mean_up_to(rates: Floats) -> Floats:
    """For each rate, the mean of all those that are no higher."""
    rising = np.sort(rates)
    count = np.searchsorted(rising, rates, side="right")
    return np.cumsum(rising)[count - 1] / count


def _lfsr_of(posterior: Any) -> Floats:
    """With covariates, θ = 0 is a different residual for each unit. The trend is taken as known."""
    below = posterior.inner.cdf(-posterior.location / posterior.scale)
    units = posterior.units
    return np.where(units.se == 0, units.estimate == 0, np.minimum(below, 1 - below))


def _labelled(first: Fit, others: Others) -> dict[str, Fit]:
    """The fits by the labels given, or else by their family."""
    pairs: list[tuple[str, Any]]
    if isinstance(others, Mapping):
        pairs = [(str(label), fit) for label, fit in others.items()]
    else:
        pairs = [("", fit) for fit in (others if isinstance(others, list | tuple) else [others])]
    if not any(fit is first for _, fit in pairs):
        pairs.insert(0, ("", first))
    fits: dict[str, Fit] = {}
    for label, fit in pairs:
        if not isinstance(fit, Fit):
            raise InputError(f"others takes fits, but holds a {type(fit).__name__}.")
        label = label or (fit.method.label if isinstance(fit.method, Method) else fit.name)
        fits[f"{label} ({len(fits) + 1})" if label in fits else label] = fit
    return fits


def _chosen(labels: pd.Index, subset: Any) -> Any:
    wanted = pd.Index(subset if np.ndim(subset) else [subset])
    if wanted.dtype == bool and len(wanted) == len(labels):
        return wanted.to_numpy()
    return np.isin(labels, (distinct := labels.unique())[locate_known(distinct, wanted, "unit")])
