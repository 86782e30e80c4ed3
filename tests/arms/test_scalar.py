"""`shrink(method="arms")` against the dense formula, written with scipy.stats."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

import mixshrink as ms
from mixshrink.arms.scalar import fitted

KINDS = ("normal", "binomial", "poisson")
EXACT, MERGED = ms.ARMS(exact=True), ms.ARMS(exact=False)


def simulate(kind, k, seed=0):
    """Heavy tails, and standard errors over a factor of about 1,000."""
    rng = np.random.default_rng([seed, k])
    if kind == "normal":
        se = 10 ** rng.uniform(-2, 1, k)
        return {"estimate": rng.standard_t(2, k) + se * rng.normal(size=k), "se": se}
    size = np.rint(10 ** rng.uniform(0, 5, k))
    if kind == "binomial":
        hits = rng.binomial(size.astype(int), rng.beta(0.5, 0.7, k))
        return {"successes": hits, "trials": size}
    return {"count": rng.poisson(size / 7 * rng.lognormal(-2, 1.5, k)), "exposure": size / 7}


def log_likelihoods(columns, atoms):
    first, second = (np.asarray(values)[:, None] for values in columns.values())
    if "se" in columns:
        return stats.norm.logpdf(first, atoms, second)
    if "trials" in columns:
        return stats.binom.logpmf(first, second, atoms)
    return stats.poisson.logpmf(first, second * atoms)


def dense(columns, atoms):
    logs = log_likelihoods(columns, atoms)
    z = softmax(logs, axis=1)
    mean = z @ atoms
    sd = np.sqrt((z * (atoms - mean[:, None]) ** 2).sum(axis=1))
    return z, mean, sd, (logsumexp(logs, axis=1) - np.log(len(atoms))).sum()


def dense_quantile(z, atoms, q):
    order = np.argsort(atoms)
    return atoms[order][(np.cumsum(z[:, order], axis=1) < q).sum(axis=1)]


def plain(fit):
    """The table, with the sd and the interval under the fitted prior."""
    return fit.table.assign(sd=fit.posterior.sd, **fit.interval(kind="equal_tailed"))


def test_the_papers_table_1():
    batting = ms.datasets.load("baseball_1970")
    fit = ms.shrink(batting, unit="player", successes="hits", trials="at_bats", method="arms")
    printed = [344, 333, 320, 306, 291, 291, 275, 261, 248, 248, *[237] * 5, 227, 218, 210]
    assert (1000 * fit.estimate).round().tolist() == printed


def test_the_papers_score_on_2005(dataset):
    season = dataset("baseball_2005").query("at_bats > 10").set_index("player")
    fit = ms.shrink(season, unit="player", successes="hits", trials="at_bats", method="arms")
    scored = season.query("later_at_bats > 10")
    later = scored["later_hits"] / scored["later_at_bats"]
    noise = (later * (1 - later) / scored["later_at_bats"]).sum()
    ours, raw = (((fit.table[c] - later) ** 2).sum() - noise for c in ("estimate", "raw"))
    assert round(ours / raw, 3) == 0.548


@pytest.mark.parametrize("method", [EXACT, MERGED], ids=["exact", "merged"])
@pytest.mark.parametrize("kind", KINDS)
def test_both_paths_match_brute_force(kind, method):
    columns = simulate(kind, 1000)
    fit = ms.shrink(**columns, method=method)
    table = plain(fit)
    atoms = table["raw"].to_numpy()
    z, mean, sd, loglik = dense(columns, atoms)
    np.testing.assert_allclose(table["estimate"], mean, rtol=0, atol=1e-10)
    np.testing.assert_allclose(table["sd"], sd, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(table["lower"], dense_quantile(z, atoms, 0.025))
    np.testing.assert_array_equal(table["upper"], dense_quantile(z, atoms, 0.975))
    np.testing.assert_allclose(fit.weights(), z, rtol=0, atol=1e-9)
    assert fit.loglik == pytest.approx(loglik, abs=1e-7)
    assert (fit.error_bound > 0) == (method is MERGED)
    assert any("standard errors of the exact" in note for note in fit.notes) == (method is MERGED)


@pytest.mark.parametrize("method", [EXACT, MERGED], ids=["exact", "merged"])
@pytest.mark.parametrize("kind", KINDS)
def test_new_units_match_brute_force(kind, method):
    fit = ms.shrink(**simulate(kind, 1200), method=method)
    new = simulate(kind, 300, seed=1)
    if kind != "binomial":
        next(iter(new.values()))[:20] *= 1000
    _, mean, sd, _ = dense(new, fit.units.raw)
    np.testing.assert_allclose(fit.predict(**new)["estimate"], mean, atol=1e-9)
    posterior = fit.posterior.predict(ms.shrink(**new, method="mle").units)
    np.testing.assert_allclose(posterior.sd, sd, atol=1e-9)


@pytest.mark.parametrize("method", [EXACT, MERGED], ids=["exact", "merged"])
def test_clusters_a_billion_apart_lose_no_digits(method):
    x, se = simulate("normal", 1000).values()
    x = np.round(x * 2**20) / 2**20
    alone = plain(ms.shrink(estimate=x, se=se, method=EXACT))
    both = plain(ms.shrink(estimate=np.r_[x, x + 1e9], se=np.r_[se, se], method=method))
    np.testing.assert_allclose(both["sd"], np.tile(alone["sd"], 2), rtol=0, atol=1e-10)
    np.testing.assert_allclose(both["estimate"][1000:] - 1e9, alone["estimate"], atol=2.5e-7)
    np.testing.assert_array_equal(both["upper"][1000:] - 1e9, alone["upper"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_for_many_units_is_within_its_bound(kind):
    columns = simulate(kind, 30_000)
    fit = ms.shrink(**columns, method="arms")
    atoms, table = fit.units.raw, plain(fit)
    chosen = np.r_[np.argsort(atoms)[[0, 1, -2, -1]], :40]
    z, mean, sd, _ = dense({name: values[chosen] for name, values in columns.items()}, atoms)
    some = table.iloc[chosen]
    errors = np.abs([some["estimate"] - mean, some["sd"] - sd]) / some["raw_se"].to_numpy()
    assert 0 < fit.error_bound <= 1e-7
    assert errors.max() <= fit.error_bound + 1e-9
    np.testing.assert_array_equal(some["lower"], dense_quantile(z, atoms, 0.025))


@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=2, max_size=12).filter(
        lambda pairs: all(sum(pair) for pair in pairs)
    )
)
def test_atoms_at_0_and_1(pairs):
    hits, misses = np.transpose(pairs)
    columns = {"successes": hits, "trials": hits + misses}
    _, mean, sd, loglik = dense(columns, hits / (hits + misses))
    fit = ms.shrink(**columns, method="arms")
    np.testing.assert_allclose([fit.estimate, fit.posterior.sd], [mean, sd], atol=1e-12)
    assert fit.loglik == pytest.approx(loglik)


def test_a_new_unit_that_no_atom_allows_goes_to_the_nearest():
    fit = ms.shrink(successes=[0, 3], trials=[3, 3], method="arms")
    assert fit.predict(successes=[1, 9], trials=[10, 10])["estimate"].tolist() == [0, 1]


def test_exact_units_keep_their_values_and_empty_ones_give_no_atom():
    fit = ms.shrink(estimate=[0, 1, 1, 50], se=[1, 0, 1, np.inf], method="arms")
    assert fit.table.loc[1, ["estimate", "sd", "lower"]].tolist() == [1, 0, 1]
    assert fit.estimate[3] == pytest.approx(2 / 3)
    np.testing.assert_allclose(fit.weights([1, 3]), [[0, 0.5, 0.5], [1 / 3] * 3])


def test_weights_carry_labels():
    batting = ms.datasets.load("baseball_1970")
    fit = ms.shrink(batting, unit="player", successes="hits", trials="at_bats", method="arms")
    z = fit.weights()
    assert z.index.tolist() == z.columns.tolist() == batting["player"].tolist()
    pd.testing.assert_frame_equal(fit.weights("Max Alvis"), z.loc[["Max Alvis"]])
    first = fit.weights(top=2).table.iloc[0]
    assert first.tolist() == ["Roberto Clemente", "Roberto Clemente", z.iloc[0, 0]]
    with pytest.raises(ms.InputError, match="Did you mean 'Max Alvis'"):
        fit.weights(["Max Elvis"])


@pytest.mark.parametrize("kind", [*KINDS, "fitted"])
def test_sparse_weights_past_the_dense_limit(kind):
    if kind == "fitted":
        fit = ms.shrink(estimate=np.arange(8000) % 50 / 5, se=1, method=ms.ARMS(weights="fitted"))
    else:
        fit = ms.shrink(**simulate(kind, 8000), method="arms")
    with pytest.raises(ms.InputError, match=r"top=10"):
        fit.weights()
    sparse, z = fit.weights(top=5), fit.weights(range(100)).to_numpy()
    kept, largest = sparse.matrix[:100].toarray(), np.sort(z)[:, -5:]
    np.testing.assert_allclose(np.sort(kept)[:, -5:], largest, atol=1e-10)
    np.testing.assert_allclose(kept[kept > 0], z[kept > 0], atol=1e-10)
    np.testing.assert_allclose(sparse.left_out[:100], 1 - largest.sum(axis=1), atol=1e-10)


def test_the_narrowest_interval_is_the_shortest_run_of_atoms():
    columns = simulate("normal", 30)
    fit = ms.shrink(**columns, method="arms")
    order = np.argsort(columns["estimate"])
    atoms, z = columns["estimate"][order], fit.weights().to_numpy()[:, order]
    runs = [(a, b) for a in range(30) for b in range(a, 30)]
    best = [min(atoms[b] - atoms[a] for a, b in runs if row[a : b + 1].sum() >= 0.8) for row in z]
    lower, upper = fit.posterior.narrowest(0.8)
    np.testing.assert_allclose(upper - lower, best)


def test_merged_narrowest_intervals_and_draws():
    rng = np.random.default_rng(0)
    fit = ms.shrink(estimate=rng.exponential(size=3000), se=1, method=MERGED)
    ends = pd.DataFrame(np.transpose(fit.posterior.narrowest(0.9)))
    usual = fit.interval(0.9, "equal_tailed")
    atoms, z = fit.units.raw, fit.weights(range(50)).to_numpy()
    inside = (ends.to_numpy()[:50, :1] <= atoms) & (atoms <= ends.to_numpy()[:50, 1:])
    assert ((z * inside).sum(axis=1) >= 0.9 - 1e-9).all()
    assert (np.ptp(ends.to_numpy(), axis=1) <= np.ptp(usual.to_numpy(), axis=1)).all()
    draws = fit.posterior.sample(50, rng)
    for q in (0.02, 0.3, 0.5, 0.9):
        assert (draws <= fit.posterior.quantile(q)).mean() == pytest.approx(q, abs=0.005)


@pytest.mark.parametrize("method", [EXACT, MERGED], ids=["exact", "merged"])
def test_an_executor_gets_the_blocks_and_changes_no_digit(method, monkeypatch):
    class Pickling(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *task):
            self.tasks += 1
            return super().submit(*pickle.loads(pickle.dumps(task)))

    columns = simulate("normal", 6000)
    with Pickling(2) as pool:
        spread = ms.shrink(**columns, method=method, executor=pool).table
    assert pool.tasks > 2
    monkeypatch.setenv("MIXSHRINK_THREADS", "1")
    pd.testing.assert_frame_equal(
        spread, ms.shrink(**columns, method=method).table, check_exact=True
    )


@pytest.mark.parametrize("kind", KINDS)
def test_fitted_weights_meet_the_optimality_condition(kind):
    columns = simulate(kind, 900)
    fit = ms.shrink(**columns, method=ms.ARMS(weights="fitted"))
    logs = log_likelihoods(columns, fit.prior.atoms) + np.log(fit.prior.weights)
    marginal = logsumexp(logs, axis=1, keepdims=True)
    gradient = np.exp(log_likelihoods(columns, fit.units.raw) - marginal).sum(axis=0)
    assert fit.converged
    assert gradient.max() - 900 < 1.01e-4
    assert fit.loglik == pytest.approx(marginal.sum())
    assert fit.loglik > ms.shrink(**columns, method="arms").loglik
    np.testing.assert_allclose(fit.estimate, softmax(logs, axis=1) @ fit.prior.atoms, atol=1e-9)
    np.testing.assert_allclose(fit.weights() @ fit.units.raw, fit.estimate, atol=1e-9)


def test_fitted_weights_on_a_thinned_pool_say_so_and_lose_little(monkeypatch):
    rng = np.random.default_rng(1)
    columns = {"estimate": rng.standard_t(3, 2000) + rng.normal(size=2000), "se": 1}
    full = ms.shrink(**columns, method=ms.ARMS(weights="fitted"))
    monkeypatch.setattr(fitted, "_SEARCHED_PAIRS", 1_000_000)
    thinned = ms.shrink(**columns, method=ms.ARMS(weights="fitted"))
    assert "evenly spread" in thinned.notes[0]
    assert thinned.loglik == pytest.approx(full.loglik, abs=0.05)
    monkeypatch.setattr(fitted, "MAX_CELLS", 1000)
    with pytest.raises(ms.InputError, match="equal weights"):
        ms.shrink(**columns, method=ms.ARMS(weights="fitted"))


def test_covariates_shrink_the_residuals(tmp_path):
    rng = np.random.default_rng(2)
    a = rng.normal(size=200)
    data = pd.DataFrame({"a": a, "x": 5 * a + rng.normal(size=200) * 1.5})
    fit = ms.shrink(data, estimate="x", se=1, covariates="a", method="arms")
    line = np.polyval(np.polyfit(a, data["x"], 1), a)
    residual = data["x"].to_numpy() - line
    z, mean, _, _ = dense({"estimate": residual, "se": np.ones(200)}, residual)
    np.testing.assert_allclose(fit.estimate, line + mean, atol=1e-8)
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(ms.load(tmp_path / "fit").weights(), z, atol=1e-8)


@pytest.mark.parametrize("options", [{"weights": "fit"}, {"exact": "yes"}])
def test_bad_options(options):
    with pytest.raises(ms.InputError):
        ms.ARMS(**options)
