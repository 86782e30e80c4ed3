"""Checks of a fit against responses that are simulated from it.

Each simulated response has new random effects, and these are then estimated from it just as the
real ones were. So a statistic of the real residuals has a fair reference, although residuals about
estimated effects are neither independent nor as wide as the true errors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from mixshrink.data.columns import check_count
from mixshrink.errors import InputError
from mixshrink.mixed import simulation
from mixshrink.mixed.families import Family
from mixshrink.mixed.hypotheses.covariance import Covariance
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import numerical_care
from mixshrink.mixed.reporting.advice import verdicts
from mixshrink.mixed.reporting.variance_tests import check_simulable
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import check_seed, single_blas_thread
from mixshrink.results.draws import generator
from mixshrink.results.summary import Summary, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_DRAWS = 10_000
FALSE_ALARMS = 0.05
"""The chance that any check flags a correct model. The checks share it equally."""
# With enough rows any model is found wrong. A smaller departure than this is not flagged.
_SIZEABLE = {
    "uniformity": 0.02,
    "overdispersion": 0.05,
    "excess zeros": 0.03,
    "constant variance": 0.05,
}
_QUANTILES = 300


class _Residuals(NamedTuple):
    uniform: Floats
    """Each row's distribution function at its response, spread at random over any jump."""
    fitted: Floats
    statistics: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class ResidualChecks:
    """How a fit's residuals compare with those of responses that are simulated from it.

    Attributes
    ----------
    draws
        How many responses were simulated.
    """

    _table: pd.DataFrame
    _rows: pd.DataFrame
    _band: pd.DataFrame
    draws: int

    @property
    def table(self) -> pd.DataFrame:
        """By check: `observed`, the simulations' mean `expected`, `p`, `flagged` and `advice`."""
        return self._table.copy()

    @property
    def passed(self) -> bool:
        """Whether no check is flagged."""
        return not self._table["flagged"].any()

    @property
    def residuals(self) -> pd.Series:
        """The quantile residuals, which are about uniform from 0 to 1 if the model is right."""
        return self._rows["residual"].copy()

    def summary(self) -> Summary:
        """The table as text, and then each check's sentence."""
        numbers = self._table[["observed", "expected", "p"]].rename_axis(None)
        heading = f"Residual checks against {self.draws:,} simulated responses:"
        table = numbers.to_string(float_format="{:.3f}".format)
        return Summary("\n".join([heading, table, "", *map(wrapped, self._table["advice"])]))

    def plot(self) -> "Figure":
        """The residuals as normal scores: beside the simulated ones, and by fitted value."""
        from mixshrink.plots.residuals import residual_plot

        return residual_plot(self._band, self._rows["fitted"], _scores(self.residuals.to_numpy()))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def check(fit: Inference, draws: int, seed: int | None) -> ResidualChecks:
    if check_count("draws", draws, least=99) > MAX_DRAWS:
        raise InputError(f"draws can be at most {MAX_DRAWS:,}, and 250 is usually enough.")
    check_seed(seed := seed or 0)
    check_simulable(fit)
    rng = generator(seed, MAX_DRAWS)
    with numerical_care(), single_blas_thread:
        examine = _linear(fit) if fit.family is None else _generalised(fit, fit.family, rng)
        own = examine(fit.model.y)
        ranks = _plotted_ranks(int(np.isfinite(own.uniform).sum()))
        drawn = [
            (r.statistics, np.sort(r.uniform)[ranks]) for r in _draws(fit, examine, draws, seed)
        ]
    if len(drawn) < 0.7 * draws:
        raise InputError(
            "Many responses drawn from this fit cannot be fitted, as some of their means are out "
            "of range. Refit with the default link, or with fewer random effects."
        )
    observed, others = pd.Series(own.statistics), pd.DataFrame([found for found, _ in drawn])
    p = (1 + (others >= observed).sum()) / (1 + len(others))
    if "constant variance" in p:
        below = (1 + (others <= observed).sum()) / (1 + len(others))
        p["constant variance"] = min(2 * np.minimum(p, below)["constant variance"], 1)
    table = pd.DataFrame({"observed": observed, "expected": others.mean(), "p": p})
    detected = p <= FALSE_ALARMS / len(p)
    is_sizeable = (observed - table["expected"]).abs() >= pd.Series(_SIZEABLE)[p.index]
    table["flagged"] = detected & is_sizeable
    table["advice"] = verdicts(fit, table, detected, _scores(own.uniform))
    quantiles = np.quantile([_scores(row) for _, row in drawn], [0.025, 0.5, 0.975], axis=0)
    band = pd.DataFrame(quantiles.T, columns=["lower", "expected", "upper"])
    band["observed"] = _scores(np.sort(own.uniform)[ranks])
    rows = pd.DataFrame(
        {"residual": own.uniform, "fitted": own.fitted}, fit.model.problem.data.index
    )
    return ResidualChecks(table.rename_axis("check"), rows, band, len(drawn))


def _draws(
    fit: Inference, examine: Callable[[Floats], _Residuals], draws: int, seed: int
) -> Iterator[_Residuals]:
    for draw in range(draws):
        try:
            yield examine(simulation.response(fit, seed, draw))
        except np.linalg.LinAlgError:
            continue


def _linear(fit: Inference) -> Callable[[Floats], _Residuals]:
    """β and σ are estimated anew too, and correlated residuals are whitened."""
    v, centre = Covariance(fit), fit.fixed_part

    def examine(y: Floats) -> _Residuals:
        errors = v.errors(v.whiten((y - centre)[None]))
        fitted, errors = y - v.colour(errors)[0], v.in_table_order(errors)[0]
        uniform = ndtr(errors / np.sqrt(np.mean(errors**2)))
        found = {"uniformity": _distance(uniform), "constant variance": _trend(uniform, fitted)}
        return _Residuals(uniform, fitted, found)

    return examine


def _generalised(
    fit: Inference, family: Family, rng: np.random.Generator
) -> Callable[[Floats], _Residuals]:
    model, informative = fit.model, family.size > 0
    are_counts = family.is_discrete and (
        family.size.max() > 1 or model.problem.family in ("poisson", "negative_binomial")
    )

    def examine(y: Floats) -> _Residuals:
        eta, rows = fit.eta, family.with_response(y)
        if y is not model.y:
            criterion = model.criterion_for(y)
            solution = criterion.solution(fit.roots, criterion.pack(fit.beta, fit.extras))
            eta = fit.fixed_part + model.matrices.random_part(solution.effects)
        upper, mean = rows.cdf(y, eta), rows.mean(eta)
        lower = rows.cdf(y - 1, eta) if family.is_discrete else upper * (y > 0)
        uniform = np.where(informative, lower + rng.random(len(y)) * (upper - lower), np.nan)
        found = {"uniformity": _distance(uniform[informative])}
        if are_counts:
            pearson = (rows.observed - mean) ** 2 / np.maximum(rows.variance(eta), 1e-300)
            found["overdispersion"] = float(pearson[informative].mean())
            zeros, expected = y[informative] == 0, rows.cdf(0 * y, eta)[informative]
            # The halves keep the ratio finite where no zero is expected.
            found["excess zeros"] = float((zeros.sum() + 0.5) / (expected.sum() + 0.5))
        elif not family.is_discrete:
            found["constant variance"] = _trend(uniform[y > 0], mean[y > 0])
        return _Residuals(uniform, mean, found)

    return examine


def _distance(uniform: Floats) -> float:
    """Kolmogorov's distance from the uniform distribution."""
    n = len(uniform)
    return float(np.abs(np.sort(uniform) - (np.arange(n) + 0.5) / n).max() + 0.5 / n)


def _trend(uniform: Floats, fitted: Floats) -> float:
    """The correlation of the residuals' size with the fitted value."""
    if len(fitted) < 2 or np.ptp(fitted) <= 1e-12 * np.abs(fitted).max():
        return 0.0
    return float(np.nan_to_num(np.corrcoef(np.abs(_scores(uniform)), fitted)[0, 1]))


def _scores(uniform: Floats) -> Floats:
    return ndtri(np.clip(uniform, 1e-10, 1 - 1e-10))


def _plotted_ranks(n: int) -> np.ndarray:
    """All of a few, or of many, those that are evenly spread as normal scores."""
    if n <= _QUANTILES:
        return np.arange(n)
    reach = ndtri(1 - 0.5 / n)
    return np.unique((n * ndtr(np.linspace(-reach, reach, _QUANTILES))).astype(int))
