"""The protocol for a user's own likelihood, and its adapter."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mixshrink.arms.general.panel import Panel
from mixshrink.arms.general.rows import Rows
from mixshrink.arms.models.base import BoundLikelihood, BuiltIn
from mixshrink.errors import InputError
from mixshrink.forecasting.predictive import Distribution
from mixshrink.numerics.arrays import Floats


class Likelihood(Protocol):
    """A model of one unit. Any object with these members can be passed to `fit_arms`.

    `rows` is a DataFrame of one unit's rows, in order of time. `atoms` maps the name of each
    parameter to an array, with an entry for each atom.

    Attributes
    ----------
    columns
        The columns that it reads: the outcome, and then any covariates.
    parameters
        The names of a unit's parameters.

    Examples
    --------
    >>> import mixshrink as ms
    >>> from scipy import stats
    >>> class Counts:
    ...     columns, parameters = ["y"], ["rate"]
    ...     def fit(self, rows):
    ...         return {"rate": rows["y"].mean()}
    ...     def loglik(self, rows, atoms):
    ...         return stats.poisson.logpmf(rows[["y"]], atoms["rate"]).sum(axis=0)
    ...     def predict(self, rows, new_rows, atoms):
    ...         return stats.poisson(atoms["rate"])
    >>> data = {"unit": list("aabb"), "y": [1, 1, 2, 4]}
    >>> fit = ms.fit_arms(data, unit="unit", likelihood=Counts())
    >>> fit.predict()["estimate"].round(2).tolist()
    [1.28, 2.86]
    """

    @property
    def columns(self) -> Sequence[Hashable]: ...

    @property
    def parameters(self) -> Sequence[Hashable]: ...

    def fit(self, rows: pd.DataFrame) -> Mapping[Any, float] | Sequence[float] | None:
        """The unit's own estimate of each parameter, or None if it has too little data."""
        ...

    def loglik(self, rows: pd.DataFrame, atoms: Mapping[Any, Floats]) -> Floats:
        """The log-likelihood of all the unit's rows, under each atom."""
        ...

    def predict(
        self, rows: pd.DataFrame, new_rows: pd.DataFrame, atoms: Mapping[Any, Floats]
    ) -> Any:
        """A frozen `scipy.stats` distribution, whose arrays broadcast to new rows × atoms.

        `rows` is empty for a new unit. `new_rows` has no outcome.
        """
        ...


@dataclass(frozen=True)
class Own(BuiltIn):
    likelihood: Likelihood

    @property
    def _outcomes(self) -> tuple[Hashable, ...]:
        return (self.likelihood.columns[0],)

    @property
    def _covariates(self) -> tuple[Hashable, ...]:
        return tuple(self.likelihood.columns[1:])

    def _model(self, rows: Rows) -> BoundLikelihood:
        return _OneAtATime(self.likelihood)


def adapted(likelihood: Any) -> BuiltIn:
    """The likelihood as the machinery takes it, once it is known to be one."""
    if isinstance(likelihood, BuiltIn):
        return likelihood
    if isinstance(likelihood, str | type):
        raise InputError(
            'likelihood= takes an object that names its columns, such as ms.likelihoods.Normal("y")'
            f". Got {likelihood!r}."
        )
    needed = ("columns", "parameters", "fit", "loglik", "predict")
    if lacking := [name for name in needed if not hasattr(likelihood, name)]:
        raise InputError(
            f"A likelihood needs {', '.join(needed)}, and this one lacks {', '.join(lacking)}. "
            "See ms.likelihoods.Likelihood."
        )
    for name in needed[:2]:
        if not (isinstance(names := getattr(likelihood, name), list | tuple) and names):
            raise InputError(f"A likelihood's {name} must be a list of names. Got {names!r}.")
    return Own(likelihood)


class _OneAtATime(BoundLikelihood):
    """`x` is the table itself."""

    most_units = 1

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.names = likelihood, tuple(likelihood.parameters)

    @property
    def least_rows(self) -> int:
        return 1

    def panel(self, rows: Rows) -> Panel:
        return Panel(rows.starts, np.zeros(len(rows.frame)), rows.frame)

    def future(self, rows: Rows, history: Panel) -> Panel:
        outcome = self.likelihood.columns[0]
        hidden = rows.frame.drop(columns=[outcome], errors="ignore")
        return Panel(rows.starts, rows.numbers(outcome), hidden)

    def reads_alike(self, before: Panel, after: Panel) -> bool:
        return True

    def estimate(self, panel: Panel) -> Floats:
        out = np.full((len(panel), len(self.names)), np.nan)
        for row, rows in zip(out, _each_unit(panel), strict=True):
            found: Any = self.likelihood.fit(rows)
            if found is None:
                continue
            try:
                named = isinstance(found, Mapping | pd.Series)
                values = [found[name] for name in self.names] if named else found
                row[:] = np.asarray(values, dtype=float).reshape(len(row))
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f"A likelihood's fit must give None, or a number for each of {self.names}. "
                    f"Got {found!r}."
                ) from error
        return out

    def loglik(self, panel: Panel, atoms: Floats) -> Floats:
        out, named = np.zeros((len(panel), len(atoms))), self._named(atoms)
        for row, rows in zip(out, _each_unit(panel), strict=True):
            if len(rows):
                found = np.asarray(self.likelihood.loglik(rows, named), dtype=float)
                if found.shape != row.shape or not (found < np.inf).all():
                    raise InputError(
                        f"A likelihood's loglik must give {len(row):,} numbers, one for each atom, "
                        f"with no NaN or +inf. For the unit of row {rows.index[0]} it gave shape "
                        f"{found.shape}, with {np.sum(~(found < np.inf)):,} such values."
                    )
                row[:] = np.maximum(found, 10 * self.impossible)
        return out

    def forecast(self, history: Panel, future: Panel, atoms: Floats) -> Distribution:
        frozen = self.likelihood.predict(history.x.copy(), future.x.copy(), self._named(atoms))
        try:
            return _Frozen(frozen, (len(future.y), len(atoms)))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                "A likelihood's predict must give a frozen scipy.stats distribution, such as "
                f"stats.norm(mean, sd), that broadcasts to new rows × atoms: {error}"
            ) from error

    def _named(self, atoms: Floats) -> dict[Any, Floats]:
        columns = atoms.T.copy()
        columns.flags.writeable = False
        return dict(zip(self.names, columns, strict=True))


def _each_unit(panel: Panel) -> list[pd.DataFrame]:
    """Copies, so that a likelihood that writes to its rows cannot change the fit."""
    ends = zip(panel.starts[:-1], panel.starts[1:], strict=True)
    return [panel.x.iloc[start:stop].copy() for start, stop in ends]


class _Frozen(Distribution):
    def __init__(self, frozen: Any, shape: tuple[int, int]) -> None:
        self._frozen, self._shape = frozen, shape
        self.discrete = hasattr(frozen.dist, "pmf")
        np.broadcast_to(frozen.cdf(0), shape)

    def moments(self) -> tuple[Floats, Floats]:
        return self._frozen.mean(), self._frozen.var()

    def cdf(self, y: Floats) -> Floats:
        return self._frozen.cdf(y)

    def log_density(self, y: Floats) -> Floats:
        return self._frozen.logpmf(y) if self.discrete else self._frozen.logpdf(y)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self._frozen.rvs(size=self._shape, random_state=rng)

    def around(self, q: float) -> tuple[Floats, Floats]:
        return (point := self._frozen.ppf(q)), point
