"""Responses drawn from a fit, and the parametric bootstrap that refits to them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mixshrink.data.columns import check_count, check_level
from mixshrink.errors import InputError, counted, warn
from mixshrink.mixed.estimates import Estimates
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import numerical_care
from mixshrink.mixed.problem import Specification
from mixshrink.mixed.refits import Refits, own_parameters, refits, responses_a_task, run_tasks
from mixshrink.numerics.arrays import Floats
from mixshrink.numerics.parallel import runtime, tiles
from mixshrink.results.draws import check_draws, generator
from mixshrink.results.summary import Summary

MAX_REFITS = 1_000_000


def simulate(inference: Inference, draws: int, seed: int | None, conditional: bool) -> pd.DataFrame:
    index = inference.model.problem.data.index
    seed = check_draws(draws, len(index), "rows", seed)
    responses = np.empty((draws, len(index)))
    for draw in range(draws):
        responses[draw] = response(inference, seed, draw, conditional)
    given = responses if inference.family is None else inference.family.as_given(responses)
    return pd.DataFrame(given.T, index.copy(), pd.RangeIndex(draws, name="draw"), copy=False)


def response(inference: Inference, seed: int, draw: int, conditional: bool = False) -> Floats:
    rng = generator(seed, draw)
    model, sigma, effects = inference.model, inference.estimates.sigma, inference.effects
    if not conditional:
        pairs = zip(inference.roots, effects, strict=True)
        effects = [sigma * root @ rng.standard_normal(b.shape) for root, b in pairs]
    eta = inference.fixed_part + model.matrices.random_part(effects)
    if inference.family is not None:
        return inference.family.draw(eta, rng)
    if (residuals := inference.residuals) is not None:
        errors = residuals.colour(rng.standard_normal((1, len(eta))))[0]
        return eta + sigma * residuals.unsorted(errors)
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
        """A row for each refit: fixed effects, standard deviations, correlations and the rest."""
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
    model, own = inference.model, own_parameters(inference)
    work = partial(_refits, model.problem, inference.estimates)
    found = run_tasks(model, work, tiles(draws, responses_a_task(model)), "Bootstrap")
    samples = pd.DataFrame(found.parameters, columns=own.index)[found.converged].rename_axis("draw")
    if failed := draws - len(samples):
        warn(f"{counted(failed, 'refit')} of {draws:,} did not converge, and are left out.")
    return MixedBootstrap(own, samples, level, failed)


def _refits(problem: Specification, estimates: Estimates, draws: slice) -> Refits:
    inference, seed = Inference(problem, estimates), runtime().seed
    with numerical_care():
        responses = [response(inference, seed, draw) for draw in range(draws.start, draws.stop)]
    return refits(inference, np.array(responses), thorough=False)
