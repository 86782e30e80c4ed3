import numpy as np
from numpy.testing import assert_allclose

from mixshrink.numerics.patches import Patches

RNG = np.random.default_rng(0)
X, S = RNG.normal(size=20_000), RNG.uniform(1, 2, 20_000)
PATCHES = Patches.of(X, S)


def test_a_sum_over_the_nodes_is_the_sum_over_the_members():
    copies, members = np.arange(len(X)) % 3 + 1.0, np.concatenate(PATCHES.members)
    mass, doubt = PATCHES.weights(copies)
    at_nodes = np.cos(PATCHES.x / PATCHES.s)
    assert_allclose(np.sum(mass * at_nodes), (copies * np.cos(X / S))[members].sum(), rtol=1e-12)
    assert abs(np.sum(doubt * at_nodes)) < 1e-8


def test_patches_that_hold_a_kink_are_left_out():
    def kinked(x, s):
        return np.abs(x - 0.3) * s

    tolerance = np.full((1, len(PATCHES.members)), 1e-9)
    (out,), rest = PATCHES.interpolate(kinked(PATCHES.x, PATCHES.s).reshape(1, -1), tolerance)
    assert len(PATCHES.loners) < len(rest) < len(X) / 2
    assert_allclose(np.delete(out, rest), np.delete(kinked(X, S), rest), atol=1e-10)
