"""What people do after a fit."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import mixshrink as ms
from tests.mixed.designs import school
from tests.mixed.test_linear import dense_z


@pytest.fixture(scope="module")
def fit():
    return ms.lmer("y ~ scale(x) + f + (x | room) + (1 | rater)", school(), weights="w")


@pytest.fixture(scope="module")
def counts():
    return ms.glmer("cbind(hits, 6 - hits) ~ x + (1 | town:rater)", school(), "binomial")


@pytest.mark.parametrize("name", ["fit", "counts"])
def test_a_saved_fit_gives_the_same_answers(name, request, tmp_path):
    fit, new = request.getfixturevalue(name), school(1, 9)
    fit.save(tmp_path / "fit")
    for copy in (ms.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        assert_frame_equal(copy.random_effects(), fit.random_effects())
        assert_frame_equal(*(f.predict(new, interval="confidence") for f in (copy, fit)))
        assert_frame_equal(copy.simulate(2), fit.simulate(2))


def test_a_fit_shares_no_memory():
    data = school()
    fit, expected = (ms.lmer("y ~ x + (1 | room)", d, weights="w") for d in (data, school()))
    data.loc[:, ["x", "y", "w"]] = 1.0
    for table in (fit.fixef, fit.ranef["room"], fit.varcorr["room"], fit.data, fit.coefficients()):
        table.iloc[0] = 9
    assert fit.summary() == expected.summary()
    with pytest.raises(AttributeError):
        fit.sigma = 1


def test_the_summary_is_escaped_in_a_notebook():
    fit = ms.lmer("y ~ (1 | `<b>`)", school().rename(columns={"room": "<b>"}))
    assert "<b>" in fit.summary()
    assert "<b>" not in fit._repr_html_()


def test_a_likelihood_ratio_test_refits_by_ml():
    formulas = ["y ~ (1 | room)", "y ~ f + (1 | room)"]
    small, large = (ms.lmer(formula, school()) for formula in formulas)
    low, high = (ms.lmer(formula, school(), reml=False).loglik for formula in formulas)
    table = large.anova(small)
    assert list(table.index) == formulas
    assert table["p"].iloc[1] == pytest.approx(stats.chi2.sf(2 * (high - low), 2))
    with pytest.raises(ms.InputError, match="150 rows and another 149"):
        small.anova(ms.lmer(formulas[1], school()[1:]))
    with pytest.raises(ms.InputError, match="different responses"):
        small.anova(ms.lmer("hits ~ f + (1 | room)", school()))
    with pytest.warns(ms.MixshrinkWarning, match="not nested"):
        large.anova(ms.lmer("y ~ x + (1 | room)", school()))


def test_simulated_responses_have_the_fitted_moments(fit, counts):
    data, draws = school(), fit.simulate(3000, seed=1)
    z, g = dense_z(fit, data)
    covariance = z @ g @ z.T + np.diag(fit.sigma**2 / data["w"])
    white = np.linalg.solve(
        np.linalg.cholesky(covariance), draws.sub(fit.predict(random=False), axis=0)
    )
    assert_allclose(white @ white.T / 3000, np.eye(150), atol=0.1)
    assert_frame_equal(draws.iloc[:, :2], fit.simulate(2, seed=1))
    assert_allclose(
        counts.simulate(1000, conditional=True).mean(axis=1), 6 * counts.predict(), atol=0.2
    )
    with pytest.raises(ms.InputError, match="limit"):
        fit.simulate(10**7)


def test_the_bootstrap_refits_the_simulated_responses(fit, counts):
    samples = fit.bootstrap(2, seed=4).samples
    again = ms.lmer(fit.formula, school().assign(y=fit.simulate(2, seed=4)[1]), weights="w")
    assert_allclose(samples.loc[1, again.fixef.index], again.fixef, atol=1e-4)
    assert samples.loc[1, "sd(x | room)"] ** 2 == pytest.approx(
        again.varcorr["room"].loc["x", "x"], rel=1e-3
    )
    result = counts.bootstrap(30)
    with ThreadPoolExecutor(2) as pool:
        assert_frame_equal(counts.bootstrap(30, executor=pool).table, result.table)
    assert_allclose(result.table["sd"][:2], counts.coefficients()["sd"], rtol=0.4)
    assert "30 refits" in result.summary()


def test_prediction_explains_what_it_needs(fit, counts):
    with pytest.raises(ms.InputError, match="random=False"):
        fit.predict(school()[["x", "f"]])
    with pytest.raises(ms.InputError, match="simulate"):
        counts.predict(interval="prediction")
    assert fit.predict(school()[:0], interval="prediction").shape == (0, 4)
    by_rater = fit.predict(school().drop(columns="room"), random="rater") - fit.predict(
        random=False
    )
    assert_allclose(by_rater, fit.ranef["rater"].iloc[school()["rater"], 0])


def test_the_caterpillar_plot_draws_each_effect_in_order(fit):
    figure = fit.plot()
    assert len(figure.axes) == 3
    assert_allclose(figure.axes[0].lines[1].get_xdata(), np.sort(fit.ranef["room"]["(Intercept)"]))
    ax = Figure().subplots()
    assert fit.plot(ax, group="rater") is ax.figure
    assert len(ax.get_yticks()) == 6


@pytest.mark.parametrize("covariates", [None, "town"])
def test_shrink_gives_the_predictions_of_lmer(covariates):
    data = school()
    shrunk = ms.shrink(data, unit="room", value="y", method="mixed", covariates=covariates)
    fit = ms.lmer(f"y ~ {covariates or 1} + (1 | room)", data)
    expected = fit.predict(data.drop_duplicates("room"), interval="confidence")
    plain = shrunk.table.assign(sd=shrunk.posterior.sd, **shrunk.interval(kind="equal_tailed"))
    assert_allclose(plain[expected.columns], expected, atol=1e-5)


def test_shrink_on_proportions_gives_the_posterior_under_glmer():
    data = school().groupby("room", as_index=False).agg(hits=("hits", "sum"), n=("x", "size"))
    data["n"] *= 6
    shrunk = ms.shrink(data, unit="room", successes="hits", trials="n", method="mixed")
    fit = ms.glmer("cbind(hits, n - hits) ~ (1 | room)", data, "binomial", 25)
    assert shrunk.loglik == pytest.approx(fit.loglik)
    sd = np.sqrt(fit.varcorr["room"].iloc[0, 0] + shrunk.prior.covariance.item())
    p = 1 / (1 + np.exp(-stats.norm.ppf(np.arange(0.5, 20_000) / 20_000, fit.fixef.item(), sd)))
    mass = stats.binom.pmf(data["hits"][0], data["n"][0], p)
    upper = p[np.searchsorted(mass.cumsum(), 0.975 * mass.sum())]
    found = shrunk.estimate[0], shrunk.interval(kind="equal_tailed")["upper"][0]
    assert_allclose(found, [mass @ p / mass.sum(), upper], atol=3e-4)


def test_shrink_keeps_identical_measurements():
    data = pd.DataFrame({"g": list("aabbc"), "y": 0.1})
    assert_allclose(ms.shrink(data, unit="g", value="y", method="mixed").estimate, 0.1)
