import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln

import mixshrink as ms


def log_ways(hits, trials):
    return np.sum(gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1))


def test_the_two_atoms_of_1970():
    """The ARMS paper's EM stopped at −468.675, just short of the maximum."""
    batting = ms.datasets.load("baseball_1970")
    fit = ms.shrink(batting, successes="hits", trials="at_bats", method="npml")
    assert_allclose(fit.prior.components[0].location, [0.254, 0.311], atol=0.002)
    assert_allclose(fit.prior.weights, [0.797, 0.203], atol=0.015)
    kernel = fit.loglik - log_ways(batting["hits"], batting["at_bats"])
    assert -468.675 <= kernel < -468.674
    assert fit.posterior.parameters == 3


def test_2005_reaches_the_likelihood_of_a_fine_grid(dataset):
    season = dataset("baseball_2005")
    season = season[season["at_bats"] > 10]
    fit = ms.shrink(season, successes="hits", trials="at_bats", method="npml")
    assert fit.loglik - log_ways(season["hits"], season["at_bats"]) > -45641.165


@pytest.mark.parametrize("kind", ["proportions", "rates", "estimates"])
@pytest.mark.parametrize("k", [150, 4000])
def test_no_atom_anywhere_would_raise_the_likelihood(kind, k):
    rng = np.random.default_rng(k)
    truth, size = rng.choice([0, 0.2, 0.25, 0.7], k), rng.integers(1, 200, k)
    y, likelihood, names = {
        "proportions": (
            rng.binomial(size, truth),
            lambda y, p: stats.binom.pmf(y, size, p),
            ("successes", "trials"),
        ),
        "rates": (
            rng.poisson(size * truth),
            lambda y, p: stats.poisson.pmf(y, size * p),
            ("count", "exposure"),
        ),
        "estimates": (
            rng.normal(truth, size**-0.5),
            lambda y, p: stats.norm.pdf(y, p, size**-0.5),
            ("estimate", "se"),
        ),
    }[kind]
    fit = ms.shrink(
        **{names[0]: y, names[1]: size**-0.5 if kind == "estimates" else size}, method="npml"
    )
    fitted = fit.prior.weights @ likelihood(y, fit.prior.components[0].location[:, None])
    assert fit.converged
    assert fit.loglik == pytest.approx(np.log(fitted).sum())
    # At a distance d from the best atom the slope is of order d, but the gain of order d².
    slope = (likelihood(y, np.linspace(0, 1, 301)[:, None]) / fitted).mean(axis=1)
    assert slope.max() < 1.001
    assert np.diff(fit.prior.components[0].location).min() > 1e-3


@pytest.mark.parametrize(
    ("data", "estimates"),
    [
        ({"successes": [0, 0, 0], "trials": [3, 5, 0]}, [0, 0, 0]),
        ({"successes": [50, 0, 0], "trials": [50, 50, 0]}, [1, 0, 0.5]),
        ({"count": [0, 0], "exposure": [1, 2]}, [0, 0]),
        ({"count": [4, 4, 4]}, [4, 4, 4]),
        ({"count": [0, 0, 10**9]}, [0, 0, 10**9]),
    ],
)
def test_atoms_on_the_boundary_and_far_away(data, estimates):
    assert_allclose(ms.shrink(**data, method="npml").estimate, estimates, atol=1e-9)
