"""The sparse and the iterative solver, against dense algebra and against exact fits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import mixshrink as ms
from mixshrink.mixed.algebra import Block, Iterative, elimination
from mixshrink.mixed.algebra.cells import CrossTable
from mixshrink.mixed.algebra.sparse import Sparse
from mixshrink.mixed.likelihood import progress


def blocks_of(rng, shapes, n):
    """Every level has a row."""
    codes = [rng.permutation(np.arange(n) % levels) for _, levels in shapes]
    return [
        Block(c, levels, rng.normal(size=(q, n)))
        for c, (q, levels) in zip(codes, shapes, strict=True)
    ]


def dense(blocks):
    return np.hstack([z[:, None] * np.eye(b.levels)[b.codes] for b in blocks for z in b.z])


def flat(stacks):
    return np.vstack([part.swapaxes(1, 2).reshape(-1, part.shape[1]) for part in stacks])


SHAPES = st.lists(st.tuples(st.integers(1, 2), st.integers(2, 20)), min_size=2, max_size=3)


@pytest.mark.parametrize("kind", ["sparse", "iterative"])
@settings(max_examples=25, deadline=None)
@given(shapes=SHAPES, seed=st.integers(0, 100), stage_cost=st.sampled_from([-1e9, 0.0, 1e9]))
def test_each_solver_agrees_with_dense_algebra(kind, shapes, seed, stage_cost):
    rng, shapes = np.random.default_rng(seed), sorted(shapes, key=lambda shape: -shape[1])
    blocks, weights = blocks_of(rng, shapes, 40), rng.uniform(0.2, 2, 40)
    roots = [rng.normal(size=(q, q)) for q, _ in shapes]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elimination, "_A_STAGE", stage_cost)
        table = CrossTable(blocks)
        solver = Sparse.within(table, np.inf) if kind == "sparse" else Iterative(table)
    found = solver.weighted(weights).factorise(roots)
    z = dense([block.times(root) for block, root in zip(blocks, roots, strict=True)])
    inverse = np.linalg.inv(np.eye(z.shape[1]) + z.T * weights @ z)

    correction, error = (0, 0) if kind == "sparse" else found.logdet_correction
    expected = -np.linalg.slogdet(inverse)[1]
    assert found.logdet + correction == pytest.approx(expected, abs=1e-7 + 6 * error)
    tolerance = 1e-9 if kind == "sparse" else 5e-3
    right = [rng.normal(size=(q, 3, levels)) for q, levels in shapes]
    assert_allclose(flat(found.solve(right)), inverse @ flat(right), atol=tolerance)
    laid_out = [np.block([[np.diag(e) for e in row] for row in s]) for s in found.inverse_blocks()]
    pattern = block_diag(*(np.kron(np.ones((q, q)), np.eye(levels)) for q, levels in shapes))
    assert_allclose(block_diag(*laid_out), inverse * pattern, atol=tolerance)
    for rows in (blocks, blocks_of(rng, shapes, 300)):
        v = dense(rows)
        assert_allclose(found.variance(rows), np.sum(v @ inverse * v, axis=1), atol=10 * tolerance)


def ratings(rows=6_000, links=1.0):
    """Four communities of raters and films. `links` is the share of ratings that leave one."""
    rng = np.random.default_rng(1)
    rater, film = rng.integers(0, 800, rows), (50 * rng.random(rows) ** 2).astype(int)
    film = 4 * film + np.where(rng.random(rows) < links, rng.integers(0, 4, rows), rater % 4)
    x, day = rng.normal(size=rows), rng.integers(0, 7, rows)
    eta = (
        rng.normal(0, 0.7, 800)[rater] + rng.normal(0, 0.6, 200)[film] + rng.normal(0, 0.3, 7)[day]
    )
    eta += x * rng.normal(0.3, 0.3, 200)[film]
    columns = {"rater": rater, "film": film, "day": day, "x": x, "y": rng.normal(eta)}
    return pd.DataFrame(columns | {"liked": rng.logistic(eta) > 0})


@pytest.mark.parametrize(
    ("formula", "links"),
    [
        ("y ~ x + (1 | rater) + (1 | film)", 0.002),
        ("y ~ x + (1 | rater) + (x | film) + (1 | day)", 1),
        ("x ~ (1 | rater) + (1 | film)", 1),
        ("liked ~ x + (1 | rater) + (1 | film)", 1),
    ],
)
def test_an_iterative_fit_is_close_to_the_exact_one(formula, links, tmp_path):
    data, options = ratings(links=links), {"family": "binomial"} if "liked" in formula else {}
    fitter = ms.glmer if options else ms.lmer
    exact, found = (fitter(formula, data, solver=s, **options) for s in ("exact", "iterative"))
    assert found.converged
    assert "Monte Carlo" in found.summary()
    assert "Monte Carlo" not in exact.summary()
    se = np.sqrt(np.diag(exact.vcov))
    assert_allclose((found.fixef - exact.fixef) / se, 0, atol=0.01)
    assert_allclose(np.sqrt(np.diag(found.vcov)), se, rtol=0.01)
    # A variance that is 0.1 standard errors out costs 0.01 in the exact deviance.
    inference = exact.inference
    there = inference.model.criterion.solution(found.inference.roots, found.inference.point.free)
    assert there.deviance + 2 * exact.loglik < 0.01
    assert found.loglik == pytest.approx(exact.loglik, abs=0.25)
    for name, sd in exact.ranef_sd.items():
        assert np.median(np.abs(found.ranef_sd[name] - sd)) <= 0.02 * np.median(sd)
    ours, theirs = (fit.predict(interval="confidence")["sd"] for fit in (found, exact))
    assert np.median(np.abs(ours / theirs - 1)) < 0.02
    found.save(tmp_path / "fit")
    assert ms.load(tmp_path / "fit").loglik == found.loglik


def test_one_row_that_breaks_a_nesting_stays_exact():
    rng = np.random.default_rng(7)
    person = np.repeat(np.arange(10_200), 2)
    data = pd.DataFrame({"person": person, "family": person // 2, "site": person // 2 % 20})
    data["y"] = sum(rng.normal(size=data[name].max() + 1)[data[name]] for name in data)
    data["y"] += rng.normal(size=len(data))
    data.loc[0, "site"] = 1
    fit = ms.lmer("y ~ (1 | site) + (1 | family) + (1 | person)", data)
    assert fit.loglik == pytest.approx(-36712.879, abs=1e-3)  # From lme4 1.1-31.
    assert not fit.notes


@pytest.mark.parametrize("wanted", [True, False])
def test_a_long_fit_shows_a_bar(wanted, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    ms.lmer("y ~ (1 | film)", ratings(), progress=wanted)
    assert ("Fitting" in capsys.readouterr().err) == wanted


def test_what_needs_exact_likelihoods_says_so():
    small, large = (
        ms.lmer(f"y ~ {x} + (1 | rater) + (1 | film)", ratings(2_000), solver="iterative")
        for x in "1x"
    )
    with pytest.raises(ms.InputError, match="needs exact likelihoods"):
        large.profile()
    with pytest.warns(ms.MixshrinkWarning, match="chisq has a Monte Carlo"):
        assert small.anova(large)["p"].iloc[1] < 1e-6
