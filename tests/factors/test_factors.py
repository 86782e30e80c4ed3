import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import mixshrink as ms
from mixshrink.normal_means.family import FAMILIES


def simulate(seed=0, shape=(150, 60), missing=0.1, positive=False, noise=1.0):
    """A sparse matrix of rank 3, and a noisy copy with gaps."""
    rng = np.random.default_rng(seed)
    left, right = (2 * rng.normal(size=(n, 3)) * (rng.random((n, 3)) < 0.25) for n in shape)
    truth = np.abs(left) @ np.abs(right).T if positive else left @ right.T
    return truth, np.where(rng.random(shape) < missing, np.nan, rng.normal(truth, noise))


def error(estimate, truth):
    return np.sqrt(np.mean((np.asarray(estimate) - truth) ** 2))


def imputed_svd(data, rank):
    """The truncated SVD at its best: the true rank, and the gaps refilled until it settles."""
    fitted = np.zeros(data.shape)
    for _ in range(30):
        u, d, vt = np.linalg.svd(np.where(np.isnan(data), fitted, data), full_matrices=False)
        fitted = u[:, :rank] * d[:rank] @ vt[:rank]
    return fitted


@pytest.fixture(scope="module")
def fit():
    names = {"index": [f"g{i}" for i in range(150)], "columns": [f"t{j}" for j in range(60)]}
    return ms.fit_factors(pd.DataFrame(simulate()[1], **names))


@pytest.mark.parametrize("seed", range(5))
def test_the_rank_is_recovered_and_the_svd_is_beaten(seed):
    truth, data = simulate(seed)
    fit = ms.fit_factors(data)
    assert (fit.rank, fit.converged) == (3, True)
    assert fit.history.is_monotonic_increasing
    assert error(fit.fitted, truth) < 0.75 * error(imputed_svd(data, 3), truth)
    assert fit.noise_sd == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("noise", ["constant", "row", "column"])
@pytest.mark.parametrize("backfit", [False, True])
def test_the_bound_is_what_its_definition_gives(noise, backfit):
    """Normal priors give normal posteriors, so every term has a closed form."""
    data = simulate(shape=(40, 30))[1]
    fit = ms.fit_factors(data, "normal", noise=noise, backfit=backfit)
    sd = np.asarray(fit.noise_sd)[:, None] if noise == "row" else np.asarray(fit.noise_sd)
    cells = stats.norm.logpdf(data, fit.fitted, sd) - fit.fitted_sd.to_numpy() ** 2 / (2 * sd**2)
    divergence = 0
    for side in ("loadings", "factors"):
        scales = [prior.scale for prior in fit.priors[side]]
        mean, spread = (getattr(fit, name).to_numpy() / scales for name in (side, f"{side}_sd"))
        divergence += np.sum((mean**2 + spread**2 - 1) / 2 - np.log(spread))
    assert fit.rank > 0
    assert fit.elbo == pytest.approx(np.nansum(cells) - divergence, abs=1e-6)


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if name not in ("flat", "point_mass")]
)
def test_no_sweep_lowers_the_bound(family):
    """Without the guard that drops a worse sweep."""
    from mixshrink.factors.model import FactorModel
    from mixshrink.factors.reading import read_matrix
    from mixshrink.factors.solvers import Solver
    from mixshrink.factors.start import starting_states

    data = simulate(shape=(60, 30), positive=True)[1]
    solvers = [Solver(ms.priors.family(name)) for name in (family, "point_normal")]
    model = FactorModel.of(read_matrix(data).matrix, solvers, by_column=True)
    with np.errstate(all="ignore"):
        state = model.sweep(starting_states(model, np.random.default_rng(0))[0])
        new = model.given(state)
        extra = new.sweep(starting_states(new, np.random.default_rng(0))[0])
        state = model.evaluate(state.rows.joined(extra.rows), state.columns.joined(extra.columns))
        assert state.bound == pytest.approx(extra.bound, abs=1e-7)
        bounds = [state.bound] + [(state := model.sweep(state, i == 3)).bound for i in range(6)]
    assert np.diff(bounds).min() > -1e-8
    assert bounds[-1] > bounds[0]


def test_signs_follow_the_priors():
    truth, data = simulate(positive=True)
    both = ms.fit_factors(data, "point_exponential")
    assert min(both.loadings.min(axis=None), both.factors.min(axis=None)) >= 0
    assert error(both.fitted, truth) < 0.75 * error(imputed_svd(data, 3), truth)
    flips = np.resize([1, -1], 60)
    for noise in ("constant", "row"):
        semi = ms.fit_factors(data * flips, ("point_exponential", "point_normal"), noise=noise)
        assert semi.factors.min(axis=None) < 0 <= semi.loadings.min(axis=None)
        assert error(semi.fitted * flips, truth) < 0.75 * error(imputed_svd(data, 3), truth)


def test_noise_by_row_is_noise_by_column_transposed():
    levels = np.geomspace(0.3, 3, 60)
    truth, data = simulate(noise=levels)
    fit, turned = ms.fit_factors(data, noise="column"), ms.fit_factors(data.T, noise="row")
    assert_allclose(fit.noise_sd, levels, rtol=0.25)
    assert_allclose(turned.fitted.T, fit.fitted, atol=1e-6)
    assert error(fit.fitted, truth) < error(ms.fit_factors(data).fitted, truth)


def test_posterior_sds_are_about_the_size_of_the_errors(fit):
    assert 0.8 < error(fit.fitted, simulate()[0]) / error(fit.fitted_sd, 0) < 1.25


def test_noise_alone_has_no_factors(tmp_path):
    data = np.random.default_rng(0).normal(size=(80, 40))
    fit = ms.fit_factors(data)
    assert fit.loadings.shape == (80, 0)
    assert (fit.fitted == 0).all(axis=None)
    assert fit.elbo == pytest.approx(stats.norm.logpdf(data, 0, error(data, 0)).sum())
    fit.save(tmp_path / "fit")
    assert "No factor" in ms.load(tmp_path / "fit").summary()
    assert fit.plot().axes[0].texts


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_input_gives_the_dense_answer(form):
    data = simulate()[1]
    data[np.abs(data) < 1.5] = 0
    given = form(data)
    assert_allclose(ms.fit_factors(given).fitted, ms.fit_factors(data).fitted, atol=1e-6)
    assert_allclose(given.toarray(), data)


def test_sparse_input_is_never_made_dense():
    rng, n = np.random.default_rng(0), 20_000
    cells = np.c_[rng.integers(0, n, (2, n)), np.indices((40, 40)).reshape(2, -1)]
    data = sparse.coo_array(
        (np.r_[np.nan, rng.normal(size=n - 1), np.full(1600, 5.0)], tuple(cells))
    )
    tracemalloc.start()
    fit = ms.fit_factors(data, max_rank=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    found = fit.predict({"row": [3, 900], "column": [7, 900]})["estimate"]
    assert_allclose(found, [5, 0], atol=0.05)
    with pytest.raises(ms.InputError, match="Use predict"):
        _ = fit.fitted


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_of_measure_do_not_matter(unit, fit):
    assert_allclose(ms.fit_factors(simulate()[1] * unit).fitted / unit, fit.fitted, atol=1e-3)


def test_a_large_offset_is_one_more_factor():
    truth, data = simulate()
    fit = ms.fit_factors(data + 1e9)
    assert (fit.rank, round(fit.noise_sd, 1)) == (4, 1)
    assert error(fit.fitted - 1e9, truth) < 0.35


def test_an_exact_matrix_is_completed():
    truth, data = simulate(noise=0)
    fit = ms.fit_factors(data)
    assert fit.rank == 3
    assert error(fit.fitted, truth) < 1e-8
    assert "fitted exactly" in fit.summary()


@pytest.mark.parametrize("noise", ["constant", "row", "column"])
def test_empty_and_zero_rows_and_columns(noise):
    truth, data = simulate()
    data[0], data[:, 0], data[1:, 1], data[1, 1:] = np.nan, np.nan, 0, 0
    fit = ms.fit_factors(data, noise=noise)
    assert error(fit.fitted.iloc[2:, 2:], truth[2:, 2:]) < 0.25
    assert_allclose(fit.loadings.iloc[0], 0, atol=1e-9)
    assert_allclose(fit.loadings_sd.iloc[0], [g.sd for g in fit.priors["loadings"]], rtol=1e-6)


def test_labels_cells_and_copies(fit, tmp_path):
    assert_allclose(fit.fitted, fit.loadings @ fit.factors.T)
    assert fit.variance_explained.is_monotonic_decreasing
    cell = fit.predict({"row": ["g7"], "column": ["t3"]}).iloc[0]
    assert_allclose(cell, [fit.fitted.loc["g7", "t3"], fit.fitted_sd.loc["g7", "t3"]])
    with pytest.raises(ms.InputError, match="Unknown row 'g777'"):
        fit.predict({"row": ["g777"], "column": ["t3"]})
    loadings = fit.loadings
    loadings.iloc[0, 0] = 99.0
    fit.save(tmp_path / "fit")
    for copy in (ms.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.loadings.iloc[0, 0] != 99
        assert_frame_equal(copy.fitted_sd, fit.fitted_sd)
        assert_frame_equal(copy.priors.map(str), fit.priors.map(str))
        assert copy.summary() == fit.summary()


def test_plots_show_the_fit(fit):
    assert_allclose(fit.plot().axes[0].lines[0].get_ydata(), fit.variance_explained)
    assert fit.plot_loadings().axes[0].images[0].get_array().shape == (150, 3)
    ax = fit.plot_loadings("columns", top=2).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(fit.factors.index)


def test_limits_are_reported():
    data = simulate()[1]
    assert "max_rank = 2" in ms.fit_factors(data, max_rank=2).notes[0]
    with pytest.warns(ms.MixshrinkWarning, match="did not converge"):
        assert not ms.fit_factors(data, max_sweeps=2).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrix": [1, 2, 3]}, "rows and columns"),
        ({"matrix": [[1, 2, 3]]}, "at least 2 rows"),
        ({"matrix": [[1, 2], [3]]}, "same length"),
        ({"matrix": [[1, 2], [3, np.inf]]}, "row 1 of column 1 has inf"),
        ({"matrix": sparse.csr_array([[0, 0], [-np.inf, 1]])}, "row 1 of column 0 has -inf"),
        ({"matrix": pd.DataFrame({"a": [1, 2], "b": ["x", "y"]})}, "'b' must hold numbers"),
        ({"matrix": np.full((3, 3), np.nan)}, "is missing"),
        ({"matrix": np.zeros((3, 3))}, "nothing to factorise"),
        ({"matrix": sparse.eye_array(300_000)}, "max_rank to 16"),
        ({"priors": "point_normol"}, "Did you mean"),
        ({"priors": "flat"}, "no marginal likelihood"),
        ({"priors": ["normal"] * 3}, "one family, or two"),
        ({"noise": "rows"}, "Did you mean 'row'"),
        ({"max_rank": 0}, "max_rank"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ms.InputError, match=message):
        ms.fit_factors(**{"matrix": np.eye(4)} | arguments)


def test_gtex_reaches_the_bound_of_flashier(dataset):
    """flashier 1.0.7 gives −80,463.58 after its greedy pass and −78,825.68 after backfitting."""
    gtex = dataset("gtex")
    assert ms.fit_factors(gtex, backfit=False).elbo > -80_463.58 * 1.001
    assert ms.fit_factors(gtex).elbo > -78_825.68 * 1.001


@pytest.mark.r("flashier")
@pytest.mark.parametrize(("noise", "var_type"), [("constant", 0), ("row", 1), ("column", 2)])
def test_beside_flashier(noise, var_type):
    from r_bridge import session

    data = simulate(shape=(80, 50))[1]
    theirs = session.call(
        """function(y, rows, var_type) {
            y <- matrix(y, rows)
            fit <- flashier::flash(y, var_type = var_type, backfit = TRUE, verbose = 0)
            list(elbo = fit$elbo, rank = fit$n_factors, fitted = as.vector(fitted(fit)))
        }""",
        y=data.ravel("F"),
        rows=80,
        var_type=var_type,
    )
    fit = ms.fit_factors(data, noise=noise)
    assert fit.rank == theirs["rank"][0]
    assert fit.elbo == pytest.approx(theirs["elbo"][0], abs=0.01)
    assert_allclose(fit.fitted.to_numpy().ravel("F"), theirs["fitted"], atol=0.02)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("noise", ["constant", "column"])
def test_rows_of_zeros_do_not_drag_the_noise_down(form, noise):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(60, 30))
    y[3, 4] = np.nan
    alone, padded = (
        ms.fit_factors(form(np.r_[np.zeros((zeros, 30)), y]), max_rank=12, noise=noise)
        for zeros in (0, 60)
    )
    assert padded.rank == alone.rank == 3
    np.testing.assert_allclose(padded.fitted, np.r_[np.zeros((60, 30)), alone.fitted], atol=1e-8)
    assert "60 rows of zeros" in padded.notes[0]


def test_other_constant_rows_are_pointed_out():
    y = np.r_[np.random.default_rng(0).normal(size=(20, 10)), np.ones((10, 10))]
    with pytest.warns(ms.MixshrinkWarning, match="10 rows of the matrix hold one value"):
        ms.fit_factors(y, max_rank=2)
