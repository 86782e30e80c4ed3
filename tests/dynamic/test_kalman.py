"""The filter against dense linear algebra, with covariances built from their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from mixshrink.dynamic.kalman import Gains
from mixshrink.dynamic.likelihood import Likelihood
from mixshrink.dynamic.model import unit_basis
from mixshrink.dynamic.panel import Panel
from mixshrink.dynamic.parameters import Parameters
from mixshrink.dynamic.regression import Knots, regress
from mixshrink.dynamic.seasons import Seasons
from tests.dynamic.made_up import fit, long, wandering

NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def dense(process, times, z, known=0.0, j=0):
    """The covariance of one unit's rows. The slope's shocks are integrated numerically."""
    p = {name: value[..., j, 0] for name, value in vars(process).items()}
    age = times - times[0]
    shared = np.minimum.outer(age, age)

    def reach(gap):
        return (1 - np.exp(-p["slope_decay"] * gap)) / p["slope_decay"]

    u = shared[..., None] * (1 + NODES) / 2
    slope = reach(age[:, None, None] - u) * reach(age[None, :, None] - u) @ WEIGHTS * shared / 2
    return (
        p["first_level"]
        + p["level"] * shared
        + p["first_slope"] * np.outer(reach(age), reach(age))
        + p["slope"] * slope
        + p["deviation"] * np.exp(-p["deviation_decay"] * abs(age[:, None] - age))
        + (z.T * p["first_effects"]) @ z
        + (z.T * p["effects"]) @ z * shared
        + np.diag(p["noise"] + known + 0 * age)
    )


def example(ragged, seasons=(4.0,)):
    rng = np.random.default_rng(1)
    seen = rng.random((7, 12)) < (0.6 if ragged else 1)
    seen[0] = True
    if ragged:
        seen[1] = np.arange(12) == 5
    unit, when = np.nonzero(seen)
    times = rng.uniform(0.3, 2, 12).cumsum()
    panel = Panel(
        unit, when, times, rng.normal(0, 2, len(unit)), None, rng.normal(size=(2, len(unit)))
    )
    start = Parameters.first(1.0, 2.0, Seasons(seasons), (), None)
    parameters = start.at(start.values + rng.normal(0, 0.7, (2, len(start.names))))
    return panel, parameters, rng.uniform(0, 1, len(unit)) if ragged else None


def each_unit(panel, process, basis, noise, j=0):
    for unit in range(len(panel.lengths)):
        rows = np.flatnonzero(panel.unit == unit)
        when, known = panel.when[rows], 0 if noise is None else noise[rows]
        yield rows, dense(process, panel.times[when], basis[:, when], known, j)


@pytest.mark.parametrize("ragged", [False, True])
def test_the_likelihood_is_that_of_a_dense_normal(ragged):
    panel, parameters, noise = example(ragged)
    basis = parameters.departures.basis(panel.times)
    found = Likelihood(panel.blocks(3, noise), basis, panel.y, np.zeros(7), {})(parameters)
    for j in range(2):
        units = each_unit(panel, parameters.process, basis, noise, j)
        expected = sum(stats.multivariate_normal(cov=v).logpdf(panel.y[rows]) for rows, v in units)
        assert found[j].sum() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("ragged", [False, True])
def test_the_smoother_inverts_the_covariance(ragged):
    panel, parameters, noise = example(ragged)
    basis, (block,) = parameters.departures.basis(panel.times), panel.blocks(99, noise)
    assert block.shared is not ragged
    gains, back = Gains.of(parameters.process, block, basis), np.argsort(block.rows)
    solved, precisions = (
        gains.solve(panel.y[None, block.rows])[0, back],
        gains.precisions()[0, back],
    )
    for rows, v in each_unit(panel, parameters.process, basis, noise):
        assert_allclose(solved[rows], np.linalg.solve(v, panel.y[rows]), atol=1e-9)
        assert_allclose(precisions[rows], np.linalg.inv(v).diagonal(), atol=1e-9)


def test_the_path_and_coefficients_are_generalised_least_squares():
    panel, parameters, noise = example(True, ())
    panel = Panel(panel.unit, panel.when, np.arange(12.0), panel.y, None, panel.x)
    process, scales = parameters.at(parameters.values[0]).process, np.linspace(0.5, 3, 7)
    knots = Knots.of(panel)
    found = regress(panel, knots, panel.blocks(3, noise), process, scales, noise, panel.y, panel.x)
    inverse = np.zeros((len(panel.y),) * 2)
    for (rows, v), scale in zip(
        each_unit(panel, process, np.empty((0, 12)), noise), scales, strict=True
    ):
        inverse[np.ix_(rows, rows)] = np.linalg.inv(v * scale)
    x = np.column_stack([knots.spread.toarray()[panel.when], panel.x.T])
    covariance = np.linalg.inv(x.T @ inverse @ x)
    expected = covariance @ x.T @ inverse @ panel.y
    assert_allclose(np.r_[found.path, found.coefficients], expected, atol=1e-3)
    assert_allclose(found.covariance, covariance[-2:, -2:], rtol=1e-5)


def test_a_fits_likelihood_and_forecast_are_those_of_a_dense_mixture_of_t():
    y = wandering(np.random.default_rng(2), 12, 14) + np.tile([0, 2, -1, 1], 4)[:14]
    result = fit(long(y).sample(frac=0.8, random_state=0).sort_values("id"), season=4)
    model = result._model
    panel, df, kinds = model.panel, model.parameters.df.item(), model.parameters.kinds().process
    later = panel.times[-1:] + 2
    common = model.path.at(later, np.empty((0, 1)))[0]
    past = unit_basis(model.parameters, model.path, panel.times)
    coming = unit_basis(model.parameters, model.path, later, common)
    total, means = 0, []
    for unit, scale in enumerate(model.expected_scale):
        when, r = panel.when[panel.unit == unit], model.residuals[panel.unit == unit]
        times, z = np.r_[panel.times[when], later], np.hstack([past[:, when], coming])
        each = [dense(kinds, times, z, j=j) * scale for j in range(len(kinds))]
        logs = [stats.multivariate_t(shape=v[:-1, :-1], df=df).logpdf(r) for v in each]
        total += (loglik := logsumexp(logs := logs + np.log(model.shares)))
        means.append(
            np.exp(logs - loglik) @ [v[-1, :-1] @ np.linalg.solve(v[:-1, :-1], r) for v in each]
        )
    assert result.loglik == pytest.approx(total, abs=1e-8)
    assert_allclose(result.predict(horizon=2)["estimate"][1::2], means + common, atol=1e-8)
