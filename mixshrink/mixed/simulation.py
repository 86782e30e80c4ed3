"""Responses drawn from a fit, and the parametric bootstrap that refits to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count, check_level
from mixshrink.errors import InputError, counted, warn
from mixshrink.mixed.estimates import Estimates
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.likelihood.criterion import by_factor
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import runtime, task_map, tiles
from mixshrink.results.draws import check_draws, generator
from mixshrink.results.summary import Summary

MAX_REFITS = 1_000_000
_REFITS_A_TASK = 25


def simulate(inference: Inference, draws: int, seed: int | None, conditional: bool) -> pd.DataFrame:
    index = inference.model.problem.data.index
    seed = check_draws(draws, len(index), "rows", seed)
    responses = np.empty((draws, len(index)), float if inference.model.counts is None else np.int64)
    for draw in range(draws):
        responses[draw] = _response(inference, seed, draw, conditional)
    return pd.DataFrame(responses.T, index.copy(), pd.RangeIndex(draws, name="draw"), copy=False)


def _response(inference: Inference, seed: int, draw: int, conditional: bool = False) -> Floats:
    rng = generator(seed, draw)
    model, sigma, effects = inference.model, inference.estimates.sigma, inference.effects
    if not conditional:
        pairs = zip(inference.roots, effects, strict=True)
        effects = [sigma * root @ rng.standard_normal(b.shape) for root, b in pairs]
    eta = inference.fixed_part + model.matrices.random_part(effects)
    if model.counts is not None:
        return model.counts.draw(eta, rng)
    weights = model.problem.weights
    return rng.normal(eta, sigma if weights is None else sigma / np.sqrt(weights))


@dataclass(frozen=True, eq=False, repr=False)
class MixedBootstrap:
    """The parameters of a mixed model, refitted to simulated responses.

    Attributes
    ----------
    failed
        How many refits did not converge. They are left out of `samples`.
    """

    _estimate: pd.Series
    _samples: pd.DataFrame
    level: float
    failed: int

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each refit: fixed effects, standard deviations, correlations and `sigma`."""
        return self._samples.copy()

    @property
    def table(self) -> pd.DataFrame:
        """By parameter: the fit's `estimate`, the `sd` of the refits, `lower` and `upper`."""
        spread = pd.DataFrame({"estimate": self._estimate, "sd": self._samples.std()})
        return pd.concat([spread, self.interval()], axis=1)

    def interval(self, level: float | None = None) -> pd.DataFrame:
        """Percentile intervals. A correlation counts only where both its variances are above 0."""
        tail = (1 - (self.level if level is None else check_level(level))) / 2
        return self._samples.quantile([tail, 1 - tail]).set_axis(["lower", "upper"]).T

    def summary(self) -> Summary:
        """The table as text."""
        heading = f"{counted(len(self._samples), 'refit')}, with {100 * self.level:g}% intervals"
        return Summary(f"{heading}:\n{self.table.to_string(float_format='{:.5g}'.format)}")

    def __repr__(self) -> str:
        return f"<MixedBootstrap: {counted(len(self._samples), 'refit')}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def bootstrap(inference: Inference, draws: int, level: float) -> MixedBootstrap:
    if check_count("draws", draws, least=2) > MAX_REFITS:
        raise InputError(f"draws can be at most {MAX_REFITS:,}, and 1,000 is usually enough.")
    model, estimates = inference.model, inference.estimates
    work = partial(_refits, model.problem, estimates)
    done = task_map(work, tiles(draws, _REFITS_A_TASK), "Bootstrap")
    refits = {draw: row for part in done for draw, row in part.items()}
    if failed := draws - len(refits):
        warn(f"{counted(failed, 'refit')} of {draws:,} did not converge, and are left out.")
    names, values = zip(
        *_parameters(model, inference.beta, inference.term_roots, estimates.sigma), strict=True
    )
    samples = pd.DataFrame(list(refits.values()), pd.Index(refits, name="draw"), names, float)
    return MixedBootstrap(pd.Series(values, names), samples, level, failed)


def _refits(problem: Specification, estimates: Estimates, draws: slice) -> dict[int, list[float]]:
    inference, found = Inference(problem, estimates), {}
    model = inference.model
    for draw in range(draws.start, draws.stop):
        with numerical_care():
            criterion = model.criterion_for(_response(inference, runtime().seed, draw))
            outcome = minimise(criterion, thorough=False)
            if not outcome.converged:
                continue
            roots = outcome.point.roots
            solution = criterion.solution(by_factor(criterion.terms, roots), outcome.point.beta)
            if model.counts is None or not solution.separated.size:
                found[draw] = [
                    v for _, v in _parameters(model, solution.beta, roots, solution.sigma)
                ]
    return found


def _parameters(
    model: MixedModel, beta: Floats, roots: Sequence[Floats], sigma: float
) -> list[tuple[str, float]]:
    """The parameters as people report them, from the solvers' scale."""
    found = list(zip(model.design.names, model.matrices.fixed_basis @ beta, strict=True))
    terms = [(g.name, design.names) for g in model.groupings for design in g.designs]
    for (group, names), basis, root in zip(terms, model.bases, roots, strict=True):
        root = sigma * basis @ root
        sds = np.linalg.norm(root, axis=1)
        found += [(f"sd({name} | {group})", sd) for name, sd in zip(names, sds, strict=True)]
        for i, k in combinations(range(len(names)), 2):
            correlation = root[i] @ root[k] / (sds[i] * sds[k] or np.nan)
            found.append((f"cor({names[i]}, {names[k]} | {group})", np.clip(correlation, -1, 1)))
    return found + [("sigma", sigma)] * (model.counts is None)
