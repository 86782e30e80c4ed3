import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
import r_bridge
from mixshrink.core.linear import NormalPrior
from mixshrink.core.mixture import (
    Exponentials,
    MixturePrior,
    Normals,
    PointMasses,
    TruncatedNormals,
    Uniforms,
)
from r_bridge import session
from r_bridge.priors import as_fields, from_fields

GRID = np.linspace(-4, 4, 33)
PRIORS = [
    ("normalmix", NormalPrior(1.0, 2.0)),
    ("normalmix", MixturePrior([1, 2, 3], (PointMasses(0), Normals([0, 1], [1, 2])))),
    ("unimix", MixturePrior([1, 2, 3], (PointMasses(0), Uniforms([-2, 0], [0, 3])))),
    ("gammamix", ms.priors.SpikeSlab("exponential", 0.3, 2, 1)),
    ("laplacemix", ms.priors.SpikeSlab("laplace", 0.3, 2, 1)),
    ("laplacemix", MixturePrior([1, 2, 2, 1], Exponentials([0, 1, 1, 0], [1, -3, 3, -1]))),
    ("tnormalmix", MixturePrior([1, 2], (PointMasses(0), TruncatedNormals(2, 1, 0, np.inf)))),
    ("horseshoe", ms.priors.Horseshoe(0.5)),
]


@pytest.mark.parametrize(("r_class", "prior"), PRIORS)
def test_a_prior_survives_as_fields(r_class, prior):
    fields = as_fields(prior)
    assert fields["class"] == r_class
    assert_allclose(from_fields(fields).cdf(GRID), prior.cdf(GRID), atol=1e-14)


@pytest.mark.r
@pytest.mark.parametrize(("r_class", "prior"), PRIORS)
def test_a_prior_survives_the_trip_to_r(r_class, prior):
    theirs = r_bridge.to_r(prior)
    assert session.call("function(g) class(g)", g=theirs).tolist() == [r_class]
    assert_allclose(r_bridge.from_r(theirs).cdf(GRID), prior.cdf(GRID), atol=1e-14)


@pytest.mark.r("ebnm")
@pytest.mark.parametrize("prior", [prior for _, prior in PRIORS[:3]])
def test_r_reads_the_same_distribution(prior):
    at = GRID + 0.01
    theirs = session.call("function(g, at) ashr::mixcdf(g, at)", g=r_bridge.to_r(prior), at=at)
    assert_allclose(theirs.ravel(), prior.cdf(at), atol=1e-12)


@pytest.mark.parametrize(
    "prior",
    [
        MixturePrior([1, 2], Exponentials(0, [-1, 1])),
        MixturePrior([1, 1], (Normals(0, 1), Uniforms(0, 1))),
        ms.priors.Horseshoe(1, mode=2),
    ],
)
def test_a_prior_that_r_lacks_is_refused(prior):
    with pytest.raises(ms.InputError, match="R has no prior"):
        as_fields(prior)


def test_a_gamma_shape_that_we_lack_is_refused():
    with pytest.raises(ms.InputError, match="shapes"):
        from_fields({"class": "gammamix", "pi": 1, "shape": 2, "scale": 1, "shift": 0})
