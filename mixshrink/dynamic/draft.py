"""A model in the making. Each step updates one of its parts, given the others."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from mixshrink.dynamic import calibration, outliers
from mixshrink.dynamic.counts import Link, first_stand_ins, stand_ins, with_best_shape
from mixshrink.dynamic.covariates import Covariates
from mixshrink.dynamic.likelihood import Likelihood
from mixshrink.dynamic.model import Model, unit_basis
from mixshrink.dynamic.panel import Block, Panel, block_width
from mixshrink.dynamic.parameters import Parameters
from mixshrink.dynamic.passes import Passes
from mixshrink.dynamic.path import Series, fit_path
from mixshrink.dynamic.regression import Knots, regress
from mixshrink.dynamic.scales import Scale
from mixshrink.dynamic.seasons import Seasons
from mixshrink.dynamic.start import log_sizes, rough
from mixshrink.numerics.arrays import Bools, Floats, Ints

_LATEST_ROWS = 300
_WITH_SHAPE = {"noise": 0.15, "deviation": 0.7, "level": 0.5, "slope": 0.2, "season": 1.0}
"""A negative binomial's shape is there to take up noise, so no other part may do that."""
_LOG_SCALES = np.linspace(-3, 3, 9)[:, None]


def sample_rows(panel: Panel, departures: Seasons) -> Ints:
    """Enough rows to settle a dozen parameters. A larger state makes each cost more."""
    most = np.clip(1_500_000 // (4 + len(departures)) ** 2, 5_000, 30_000)
    return panel.sample(int(most), _LATEST_ROWS)


class Draft:
    """It begins with a first path, and the best parameters given that. `like` is where to start.

    Attributes
    ----------
    values, noise
        The rows on the working scale. For counts they are stand-ins, with a known variance.
    residuals
        The values less the path and the covariates' effect.
    scales
        Each unit's variances over the shared ones.
    """

    def __init__(
        self, panel: Panel, outcome: Scale | Link, departures: Seasons, like: Parameters | None
    ) -> None:
        self.panel, self.outcome, self.basis = panel, outcome, departures.basis(panel.times)
        self.knots, self.covariates = Knots.of(panel), Covariates.of(panel)
        self.log_size, self.sample = log_sizes(panel), sample_rows(panel, departures)
        self.noise: Floats | None = None
        if isinstance(outcome, Link):
            self.values, self.noise = first_stand_ins(outcome, panel)
        else:
            self.values = outcome.forward(panel.y)
        change, spread, self.scales = rough(panel, self.values, self.noise)
        scale_prior = () if self.noise is not None else ("df", "size")[: 1 + self.log_size.any()]
        self.parameters = Parameters.first(change, spread, departures, scale_prior, like)
        self.blocks = self._blocks()
        self._regress(self.values)
        self._maximise()

    def refine(self) -> None:
        """Update the units' scales, and then the path."""
        if isinstance(self.outcome, Link):
            self._update_stand_ins(self.outcome)
            self._update_count_scales()
        squares, effects = self._passes.filtered()
        if (df := self.parameters.df) is not None:
            # A unit that weighs heavily in the path is close to it for that reason alone.
            squares /= 1 - 0.99 / self.scales / np.sum(1 / self.scales)
            self.scales = ((df * self._expected_scale + squares) / (df + self.panel.lengths))[0]
        y = self.values.copy()
        for effect, wave in zip(effects, self.basis, strict=True):
            departure = effect - np.average(effect, weights=1 / self.scales)
            y -= departure[self.panel.unit] * wave[self.panel.when]
        self._regress(y)
        if isinstance(self.outcome, Link):
            self._maximise()
            self._update_stand_ins(self.outcome)

    def series(self, latest: int = 0) -> Series:
        """The common path: all its values, or the `latest`."""
        times, found = self.knots.times, self.regression
        common = self.covariates.split(self.panel.x)[1]
        at_knots = self.knots.means(self.panel, common, np.ones(len(self.values)))
        parts = times, found.path, found.precision, at_knots
        return Series(*(part[..., -latest:] for part in parts))

    def finish(self, seasons: Seasons, wild: Ints) -> Model:
        """Let each unit follow the path and its season more or less closely."""
        found = self.regression
        path = fit_path(self.series(), seasons)[0]
        self.residuals += self.knots.at_rows(self.panel, found.path - path.smoothed)
        parts = zip(("amplitude", "loading"), path.parts, strict=True)
        moving = [name for name, part in parts if part.std() > 1e-6 * self.parameters.reference]
        self.parameters = self.parameters.adding(*moving)
        self.basis = unit_basis(self.parameters, path, self.panel.times)
        self._maximise()
        best, likelihood = self.parameters, self._likelihood()
        is_large = len(self.sample) < len(self.values) / 4
        return Model(
            panel=self.panel,
            wild=wild,
            outcome=self.outcome,
            residuals=self.residuals,
            noise=self.noise,
            expected_scale=self._expected_scale if self.noise is None else self.scales,
            covariates=replace(
                self.covariates, coefficients=found.coefficients, covariance=found.covariance
            ),
            path=path,
            parameters=best,
            shares=np.ones(1) if likelihood.ceilings else likelihood.shares(best),
            nearby=best.at(best.values[:0]) if is_large else likelihood.plausible(self.maximum),
            calibration=self._calibration(),
            converged=self.maximum.converged,
        )

    def evidence(self) -> float:
        """The log-likelihood of the measurements as given, after each unit's first."""
        assert isinstance(self.outcome, Scale)
        rows = self._informative_rows()
        jacobian = self.outcome.log_slope(self.panel.y[rows[self.panel.keep(rows).follows]])
        return float(self._likelihood()(self.parameters, first_rows=False).sum() + jacobian.sum())

    def wild_rows(self, spared: Bools) -> Bools:
        (errors, variance), scales = self._passes.left_out(), self.scales
        if (df := self.parameters.df) is not None:
            squares = errors**2 / variance
            scales = outliers.robust_scales(self.panel, squares, self._expected_scale, df.item())
        sd = np.sqrt(variance * scales[self.panel.unit])
        return outliers.wild_rows(self.panel, self.residuals, errors, sd, spared)

    @property
    def _expected_scale(self) -> Floats:
        return self.parameters.expected_scale(self.log_size)[0]

    @property
    def _relative_noise(self) -> Floats | None:
        """The filter works in each unit's own scale."""
        return None if self.noise is None else self.noise / self.scales[self.panel.unit]

    @property
    def _passes(self) -> Passes:
        return Passes(self.parameters.process, self.blocks, self.basis, self.residuals)

    def _blocks(self) -> list[Block]:
        return self.panel.blocks(block_width(self.parameters.process.states), self._relative_noise)

    def _regress(self, y: Floats) -> None:
        own = self.covariates.split(self.panel.x)[0]
        how = self.blocks, self.parameters.process, self.scales, self._relative_noise
        self.regression = found = regress(self.panel, self.knots, *how, y, own)
        self.residuals = self.values - self.knots.at_rows(self.panel, found.path)
        if len(own):
            self.residuals -= found.coefficients @ own

    def _informative_rows(self) -> Ints:
        """The sample, without units that never change: they make a scale of 0 infinitely likely."""
        idle = self.panel.constant[self.panel.unit[self.sample]]
        return self.sample if idle.all() or self.noise is not None else self.sample[~idle]

    def _likelihood(self) -> Likelihood:
        rows = self._informative_rows()
        sample, unit, residuals = self.panel.keep(rows), self.panel.unit[rows], self.residuals[rows]
        noise = None
        if self.noise is not None:
            noise = self.noise[rows] / self.scales[unit]
            residuals = residuals / np.sqrt(self.scales[unit])
        log_size = self.log_size[unit[sample.first]]
        ceilings = _WITH_SHAPE if isinstance(self.outcome, Link) and self.outcome.shape else {}
        return Likelihood(sample.blocks(4096, noise), self.basis, residuals, log_size, ceilings)

    def _maximise(self) -> None:
        self.maximum = self._likelihood().maximise(self.parameters)
        self.parameters = self.maximum.parameters

    def _calibration(self) -> Floats | None:
        if not isinstance(self.outcome, Link):
            return None
        errors, variance = self._passes.one_step()
        variance = np.maximum(variance * self.scales[self.panel.unit] - self.noise, 0)
        terms = calibration.terms(self.residuals - errors, self.covariates.split(self.panel.x)[0])
        return calibration.calibrate(
            self.outcome, self.panel, terms, self.values - errors, variance
        )

    def _update_stand_ins(self, link: Link) -> None:
        (errors, variance), before = self._passes.left_out(), self.values
        variance *= self.scales[self.panel.unit]
        rate_variance = np.maximum(variance - self.noise, 1e-9 * variance)
        if link.shape:
            rows = self.sample
            prior = (before - errors)[rows], rate_variance[rows]
            self.outcome = link = with_best_shape(self.panel.keep(rows), *prior)
        self.values, self.noise = stand_ins(link, self.panel, before - errors, rate_variance)
        self.residuals += self.values - before
        self.blocks = self._blocks()

    def _update_count_scales(self) -> None:
        """Posterior means on a grid, under a log-normal prior whose centre follows the size."""
        process = self.parameters.process.scaled(np.exp(_LOG_SCALES))
        blocks = self.panel.blocks(block_width(process.states, len(process)), self.noise)
        loglik = Passes(process, blocks, self.basis, self.residuals).loglik()

        def joint(prior: tuple[float, float], units: Ints | slice) -> Floats:
            power, sd = prior
            logs = -(((_LOG_SCALES - power * self.log_size[units]) / sd) ** 2) / 2
            return loglik[:, units] + logs - logsumexp(logs, axis=0)

        sampled = np.unique(self.panel.unit[self.sample])
        priors = [(b, sd) for b in (0, -0.25, -0.5, -0.75, 0.25) for sd in (0.3, 0.6, 1.0, 1.5)]
        best = max(priors, key=lambda prior: logsumexp(joint(prior, sampled), axis=0).sum())
        self.scales = np.exp(_LOG_SCALES[:, 0]) @ softmax(joint(best, slice(None)), axis=0)
        self.blocks = self._blocks()
