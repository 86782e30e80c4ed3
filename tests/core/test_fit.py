import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms


@pytest.fixture(scope="module")
def fit():
    return ms.shrink(estimate=[-3, -1, 0, 0.5, 2, 6], se=[1, 2, 1, 0.5, 1, 1.5])


def test_loglik_and_prior_are_one_model(fit):
    units, prior = fit.units, fit.prior
    assert fit.loglik == pytest.approx(
        stats.norm.logpdf(units.raw, prior.mean, np.hypot(prior.sd, units.se)).sum()
    )
    assert prior.cdf(prior.mean + prior.sd) == pytest.approx(stats.norm.cdf(1))


def test_ranks_match_the_pairwise_probabilities(fit):
    mean, sd = fit.estimate.to_numpy(), fit.sd.to_numpy()
    beaten_by = stats.norm.cdf((mean - mean[:, None]) / np.hypot(sd, sd[:, None]))
    ranks = fit.rank(top=2, draws=40_000)
    assert_allclose(ranks["rank"], 0.5 + beaten_by.sum(axis=1), atol=0.02)
    assert ranks["p_top"].sum() == pytest.approx(2)
    assert (ranks.loc[5, "lower"], ranks.loc[0, "upper"]) == (1, 6)


def test_tied_units_share_their_ranks():
    ranks = ms.shrink(estimate=[1, 1, 1], se=0, method="mle").rank(top=1)
    assert_allclose(ranks[["rank", "p_top"]], [[2, 1 / 3]] * 3)


def test_the_narrowest_interval_has_equal_density_at_its_ends():
    fit = ms.shrink(count=[0, 1, 3, 9, 20, 2])
    posterior = stats.gamma(fit.prior.shape + 3, scale=1 / (fit.prior.rate + 1))
    lower, upper = np.array(fit.posterior.narrowest(0.9))[:, 2]
    assert posterior.cdf(upper) - posterior.cdf(lower) == pytest.approx(0.9)
    assert posterior.pdf(lower) == pytest.approx(posterior.pdf(upper), rel=1e-4)


def test_new_units_come_as_a_table_or_as_arrays(fit):
    new = pd.DataFrame({"estimate": [4.0, 0.0], "se": [1.0, np.inf]})
    table = fit.predict(new)
    assert table.equals(fit.predict(estimate=[4.0, 0.0], se=[1.0, np.inf]))
    assert table.equals(fit.predict(new.rename(columns={"se": "s"}), se="s"))
    assert table["estimate"][1] == fit.prior.mean < table["estimate"][0] < 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.interval(95), "between 0 and 1"),
        (lambda fit: fit.interval(kind="narowest"), "Did you mean 'narrowest'"),
        (lambda fit: fit.quantile(1.5), "between 0 and 1"),
        (lambda fit: fit.sample(10**8), "limit"),
        (lambda fit: fit.sample(5, seed=-1), "whole number"),
        (lambda fit: fit.plot("x.png"), "savefig"),
        (lambda fit: fit.report("x.pdf"), "HTML page"),
        (lambda fit: fit.rank(top=0), "top must be"),
        (lambda fit: fit.predict(count=[1, 2]), "is for estimates"),
        (lambda fit: ms.shrink(count=[1, 2], method="mss"), "These suit the data: .*gamma_poisson"),
        (lambda fit: ms.shrink(count=[1, 2], method="amrs"), "Did you mean 'arms'"),
        (lambda fit: ms.shrink(count=[1, 2], method=ms.ARMS), r"write ARMS\(\)"),
        (lambda fit: ms.Double("limma"), "inverse_gamma"),
    ],
)
def test_bad_arguments_say_what_to_change(fit, call, message):
    with pytest.raises(ms.InputError, match=message):
        call(fit)


def test_a_users_estimator_works_and_its_fit_can_be_saved(tmp_path):
    class ToMedian:
        def fit(self, units):
            factor = np.clip(units.pooled_variance / units.n / units.mean.var(ddof=1), 0, 1)
            return ms.LinearPosterior(units, centre=np.median(units.mean), factor=factor)

    fit = ms.shrink(mean=[0, 2, 4], sd=2, n=2, method=ToMedian())
    assert_allclose(fit.table[["estimate", "sd"]], [[1, 1], [2, 1], [3, 1]])
    fit.save(tmp_path / "fit")
    loaded = ms.load(tmp_path / "fit")
    assert (loaded.name, loaded.method) == ("ToMedian", None)
    assert loaded.table.equals(fit.table)


def test_a_notebook_shows_labels_as_text():
    fit = ms.shrink(unit=["<b>", "x", "y", "z"], estimate=[1, 2, 3, 9], se=1)
    assert "&lt;b&gt;" in fit._repr_html_()


@given(
    st.lists(st.tuples(st.integers(0, 3), st.floats(-100, 100)), min_size=2, max_size=30), st.data()
)
def test_merging_pieces_gives_the_summaries_of_the_whole(rows, data):
    def summarise(rows):
        codes, labels = pd.factorize(pd.Series([unit for unit, _ in rows]))
        return ms.Measurements.of(np.array([1e9 + value for _, value in rows]), codes, labels)

    cut = data.draw(st.integers(1, len(rows) - 1))
    both = ms.Measurements.stack([summarise(rows[:cut]), summarise(rows[cut:])])
    merged = both.merged(*pd.factorize(both.labels))
    groups = pd.DataFrame(rows).groupby(0, sort=False)[1]
    assert_allclose(merged.mean - 1e9, groups.mean(), atol=1e-6)
    assert_allclose(np.sqrt(merged.squares / merged.n), groups.std(ddof=0), atol=1e-6)


def test_new_rows_borrow_the_fitted_variance_and_known_units_get_a_warning():
    fit = ms.shrink(unit=list("aabbcc"), value=[1, 3, 4, 6, 7, 9])
    assert fit.predict(unit=["new"], value=[5])["raw_se"].item() == pytest.approx(np.sqrt(2))
    with pytest.warns(ms.MixshrinkWarning, match="already has other data on 1 unit"):
        fit.predict(unit=list("aab"), value=[1, 3, 5])
