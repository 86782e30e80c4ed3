"""The Gauss tree, the facts that its error bound rests on, and the softmax tiles."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from mixshrink.arms.scalar.curves import BinomialCurves, NormalCurves, PoissonCurves
from mixshrink.numerics.gauss_tree import ORDER, GaussTree
from mixshrink.numerics.softmax import softmax_average

rng = np.random.default_rng(0)
SAMPLES = {
    "even": rng.uniform(-1, 1, 1001),
    "three clusters": rng.choice([-1, 0.3, 1], 500) + 1e-13 * rng.normal(size=500),
    "nested scales": 0.9 ** np.arange(400.0),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_node_matches_its_atoms_moments(name):
    values = np.unique(SAMPLES[name])
    masses = np.random.default_rng(1).dirichlet(np.ones(len(values)))
    tree = GaussTree.of(values, masses, values, NormalCurves.displace)
    powers = np.arange(2 * ORDER)[:, None]
    assert (tree.first[1], tree.stop[1]) == (0, len(values))
    assert (tree.mass >= 0).all()
    for node, (first, stop) in enumerate(zip(tree.first, tree.stop, strict=True)):
        ours = (tree.anchor[node] + tree.offset[node]) ** powers @ tree.mass[node]
        np.testing.assert_allclose(
            ours, values[first:stop] ** powers @ masses[first:stop], atol=1e-13
        )


def test_a_cover_is_an_unbroken_run_of_narrow_nodes():
    values = np.sort(SAMPLES["even"])
    tree = GaussTree.of(values, np.ones(len(values)), values, NormalCurves.displace)
    nodes, (count,) = tree.cover(np.array([100]), np.array([900]), np.array([0.2]))
    assert count == len(nodes) < 25
    assert tree.first[nodes[0]] <= 100 < 900 <= tree.stop[nodes[-1]]
    assert (tree.first[nodes[1:]] == tree.stop[nodes[:-1]]).all()
    assert tree.width[nodes].max() <= 0.2


@pytest.mark.parametrize(("hits", "size"), [(0, 1), (1, 1), (1, 3), (0, 50), (20, 50), (49, 50)])
@pytest.mark.parametrize("family", [BinomialCurves, PoissonCurves])
def test_the_inequalities_behind_the_bound(family, hits, size):
    curve = family(np.array([hits / size]), np.array([float(size)]))
    width, centre = curve.width[0], curve.stabilise(curve.raw)[0]
    binomial = family is BinomialCurves
    u = np.linspace(1e-3, np.pi / 2 - 1e-3 if binomial else 4, 200)[:, None]
    v = np.linspace(0, 5 * width, 30)

    def level(z):
        return np.sin(z) ** 2 if binomial else z**2

    def size_at(z):
        rest = (1 - level(z)) ** (size - hits) if binomial else np.exp(-size * level(z))
        return np.abs(level(z) ** hits * rest)

    share, slack = size_at(u + 1j * v) / size_at(centre), 1 + 1e-9
    assert (share <= slack * np.exp(v**2 / (2 * width**2))).all()
    assert (
        share[:, :1] <= slack * np.exp(-(((u - centre) / (curve.spread * width)) ** 2) / 2)
    ).all()
    farthest = curve.farthest(np.abs(u + 1j * v - centre), v)
    assert (np.abs(level(u + 1j * v) - curve.raw) <= slack * farthest + 1e-15).all()


@pytest.mark.parametrize("level", ["missing", "far too low", "greatest"])
def test_softmax_tiles_match_the_dense_product(level):
    rng = np.random.default_rng(2)
    left, right = 300 * rng.normal(size=(300, 3)), rng.normal(size=(3, 1100))
    logs, values = left @ right, rng.normal(size=(1100, 2))
    given = {"missing": np.nan * logs[:, 0], "far too low": logs.min(1), "greatest": logs.max(1)}
    means, totals = softmax_average(left, right, values, given[level])
    np.testing.assert_allclose(means, softmax(logs, axis=1) @ values, atol=1e-11)
    np.testing.assert_allclose(totals, logsumexp(logs, axis=1))
