"""Tests of the fixed effects, beside dense algebra, exact distributions and invariances."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixshrink as ms
from mixshrink.mixed.hypotheses import kenward_roger
from tests.mixed.reporting.trials import EVERY, LINEAR, fit_to, fitted, trial

pytestmark = pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")


def dense_covariance(fit):
    """V as a function of the reported parameters, and their estimates. It reads only the table."""
    data, weights = fit.data, 1.0 if fit.weights is None else fit.weights
    same = {
        c: np.equal.outer(*[data[c].to_numpy()] * 2)
        for c in ("patient", "site", "rater")
        if c in data
    }
    same["patient:site"] = same["patient"]
    parts, start = [], []
    for group, table in fit.varcorr.items():
        z = [data[name].to_numpy() if name in data else np.ones(len(data)) for name in table]
        for i, k in zip(*np.tril_indices(len(z)), strict=True):
            product = np.outer(z[i], z[k])
            parts.append(same[group] * (product + product.T * (i != k)))
            start.append(table.iat[i, k])
    sd, rho = fit.residual_sd, fit.correlation
    codes = np.zeros(len(data), int) if sd is None else sd.index.get_indexer(data[sd.index.name])
    sds = [fit.sigma] if sd is None else list(sd)
    pairs = np.tril_indices(len(sds), -1)
    rhos = list(rho.to_numpy()[pairs]) if isinstance(rho, pd.DataFrame) else [rho] * bool(rho)

    def covariance(theta):
        of_effects, scale, r = np.split(theta, [len(parts), len(parts) + len(sds)])
        within = np.eye(len(data))
        if isinstance(rho, pd.DataFrame):
            lower = np.zeros(rho.shape)
            lower[pairs] = r
            within = within + (lower + lower.T)[np.ix_(codes, codes)] * same["patient"]
        elif rhos:
            is_ar1 = fit.inference.model.problem.correlation.startswith("ar1")
            gaps = abs(np.subtract.outer(*[data["week"].to_numpy()] * 2)) if is_ar1 else 1 - within
            within = r[0] ** gaps * same["patient"]
        scale = scale[codes] / np.sqrt(weights)
        return within * np.outer(scale, scale) + sum(map(np.multiply, of_effects, parts))

    return covariance, np.r_[start, sds, rhos]


def slopes_of(function, theta, step=1e-5):
    steps = step * np.eye(len(theta))
    return np.array([function(theta + h) - function(theta - h) for h in steps]) / (2 * step)


@pytest.mark.parametrize("name", LINEAR)
def test_kenward_roger_equals_its_dense_formulas(name):
    fit = fitted(name)
    x, (covariance, theta) = fit.inference.model.design.matrix(fit.data), dense_covariance(fit)
    inverse, g = np.linalg.inv(covariance(theta)), slopes_of(covariance, theta)
    b = inverse @ x
    phi = np.linalg.inv(x.T @ b)
    moved = (inverse - b @ phi @ b.T) @ g
    w = np.linalg.inv(np.einsum("iab,jba->ij", moved, moved) / 2)
    bias = np.einsum("ij,iab,jbc->ac", w, b.T @ g, moved @ b, optimize=True)
    changes = np.einsum("iaa->ia", phi @ b.T @ g @ b @ phi)
    found = fit.coefficients(method="kenward_roger")
    assert_allclose(found["sd"] ** 2, np.diag(phi + 2 * phi @ bias @ phi), rtol=1e-5)
    assert_allclose(found["df"], 2 * np.diag(phi) ** 2 / np.diag(changes.T @ w @ changes), 1e-5)


@pytest.mark.parametrize("name", ["exchangeable", "unstructured", "variance by"])
def test_satterthwaite_equals_the_delta_method_on_the_dense_likelihood(name):
    fit = fit_to(trial(18), name)
    x, (covariance, theta) = fit.inference.model.design.matrix(fit.data), dense_covariance(fit)
    y = fit.data["score"].to_numpy()

    def loglik(theta):
        inverse = np.linalg.inv(covariance(theta))
        information, score = x.T @ inverse @ x, x.T @ inverse @ y
        squares = y @ inverse @ y - score @ np.linalg.solve(information, score)
        return (np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1] - squares) / 2

    def variances(theta):
        return np.diag(np.linalg.inv(x.T @ np.linalg.solve(covariance(theta), x)))

    w = np.linalg.inv(-slopes_of(lambda t: slopes_of(loglik, t, 3e-4), theta, 3e-4))
    changes = slopes_of(variances, theta)
    expected = 2 * variances(theta) ** 2 / np.diag(changes.T @ w @ changes)
    assert_allclose(fit.coefficients()["df"], expected, rtol=1e-3)


def test_with_complete_data_the_unstructured_model_gives_hotellings_test():
    data = trial(14, kept=1)
    fit = fit_to(data, "unstructured", "visit")
    changes = np.diff(data.pivot(index="patient", columns="week", values="score"), axis=1)
    t2 = 14 * changes.mean(axis=0) @ np.linalg.solve(np.cov(changes.T), changes.mean(axis=0))
    f = t2 * 11 / (3 * 13)
    assert_allclose(
        fit.anova(method="kenward_roger").iloc[0], [3, 11, f, stats.f.sf(f, 3, 11)], 1e-4
    )


def test_a_variance_for_each_arm_gives_welchs_test():
    data = trial(kept=1).query("arm != 'Low' and week == 12").iloc[:-3]
    found = ms.lmer("score ~ arm", data, variance_by="arm").pairwise("arm").iloc[0]
    welch = stats.ttest_ind(*(part for _, part in data.groupby("arm")["score"]), equal_var=False)
    assert_allclose(
        found[["statistic", "df", "p"]], [welch.statistic, welch.df, welch.pvalue], 1e-4
    )


def test_kenward_roger_holds_no_matrix_of_rows_by_rows():
    fit = fit_to(trial(6000), "slope", "arm")
    fit.coefficients()
    tracemalloc.start()
    table = fit.anova(method="kenward_roger")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(fit.data) ** 2 / 100
    assert_allclose(table["statistic"], fit.anova()["statistic"], rtol=1e-2)


def test_kenward_roger_states_its_limit(monkeypatch):
    monkeypatch.setattr(kenward_roger, "MAX_WORK", 1000)
    with pytest.raises(ms.InputError, match=r"limit 1,000.*satterthwaite"):
        fit_to(trial(), "crossed").anova(method="kenward_roger")


CODINGS = [
    "C(arm, contr.sum) * C(visit, contr.helmert)",
    "relevel(arm, ref = 'Placebo') * ordered(visit)",
]


@pytest.mark.parametrize("name", EVERY)
def test_the_terms_do_not_depend_on_the_coding(name):
    data = trial().query("arm != 'High' or week > 0" if name in ("slope", "gamma") else "week >= 0")
    plain = fit_to(data, name)
    for other in (fit_to(data, name, fixed) for fixed in CODINGS):
        for kind in (2, 3):
            assert_allclose(other.anova(type=kind), plain.anova(type=kind), rtol=2e-3, atol=1e-6)


@settings(max_examples=12)
@given(st.permutations(["Placebo", "Low", "High"]), st.sampled_from([2, 3]), st.booleans())
def test_nor_on_the_order_of_the_levels(order, kind, empty_cell):
    data = trial().query("arm != 'Low' or week != 4" if empty_cell else "week >= 0")
    other = data.assign(arm=pd.Categorical(data["arm"], order))
    tables = [
        fit_to(d, "intercept").anova(type=kind, method="kenward_roger") for d in (data, other)
    ]
    assert_allclose(*tables, rtol=1e-5)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
def test_nor_on_the_origin_or_unit_of_a_number(shift, scale):
    data = trial()
    other = data.assign(age=shift + scale * data["age"], score=scale * data["score"])
    ours, moved = (fit_to(d, "intercept", "arm * visit + age") for d in (data, other))
    for kind in (1, 2, 3):
        assert_allclose(moved.anova(type=kind), ours.anova(type=kind), rtol=1e-4)
    assert_allclose(moved.pairwise("arm")["p"], ours.pairwise("arm")["p"], rtol=1e-4)
    assert_allclose(moved.slopes("age")["p"], ours.slopes("age")["p"], rtol=1e-3)


@pytest.mark.parametrize("name", EVERY)
def test_type_3_compares_the_marginal_means(name):
    fit = fitted(name)
    cells = pd.MultiIndex.from_product([fit.data[c].unique() for c in ("arm", "visit")])
    x = fit.inference.model.design.matrix(cells.to_frame(name=["arm", "visit"]))
    rows = np.diff(x.reshape(3, 4, -1).mean(axis=1), axis=0)[:, -len(fit.fixef) :]
    difference = rows @ fit.fixef.to_numpy()
    chisq = difference @ np.linalg.solve(rows @ fit.vcov.to_numpy() @ rows.T, difference)
    expected = [2, np.inf, chisq, stats.chi2.sf(chisq, 2)]
    assert_allclose(fit.anova(method="wald").loc["arm"], expected, rtol=1e-5)
    assert_allclose(fit.test(rows, method="wald"), expected, rtol=1e-5)


def test_a_term_that_others_make_redundant_has_no_test():
    fit = fit_to(
        trial().assign(dosed=lambda t: t["arm"] != "Placebo"), "intercept", "dosed + arm + week"
    )
    with pytest.warns(ms.MixshrinkWarning, match="No test.*dosed"):
        table = fit.anova()
    assert table["df"].tolist() == [0, 1, 1]
    assert fit.anova(type=1)["df"].tolist() == [1, 1, 1]


def test_a_factor_that_meets_a_number_says_where_it_is_tested():
    fit = fitted("intercept", "arm * week")
    assert fit.anova().attrs["notes"] == ["arm is tested where week is 0."]
    assert_allclose(fit.anova().loc["arm"], fit.test(["armLow", "armPlacebo"]))


@pytest.mark.parametrize("fixed", ["1", "0"])
def test_a_model_with_no_terms_has_an_empty_table(fixed):
    table = fitted("intercept", fixed).anova()
    assert (len(table), list(table)) == (0, ["df", "den_df", "statistic", "p"])


def test_each_way_to_write_a_hypothesis():
    fit = fitted("intercept", "arm")
    expected = fit.test([[0, 1, 0], [0, 0, 1]])
    for same in (
        ["armLow", "armPlacebo"],
        [{"armLow": 1}, {"armPlacebo": 1}],
        {"a": [0, 1, 0], "b": {"armPlacebo": 1}},
        pd.DataFrame({"armPlacebo": [0, 1], "armLow": [1, None]}),
        pd.DataFrame(np.eye(3)[1:]),
        np.array([[0, 1, 0], [0, 0, 1], [0, 2, -2]]),
    ):
        assert_allclose(fit.test(same), expected)
    row = fit.contrasts({"Low - Placebo": {"armLow": 1, "armPlacebo": -1}})
    assert_allclose(row, fit.pairwise("arm", adjust="none").loc[row.index, row.columns])
    assert fit.test(pd.Series({"armLow": 1, "armPlacebo": -1}))["p"] == pytest.approx(
        row["p"].item()
    )
    assert fit.test("armLow", fit.fixef["armLow"])["p"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.test("armlow"), "Did you mean 'armLow'"),
        (lambda fit: fit.test([1, 0]), "each of the 3 fixed effects"),
        (lambda fit: fit.test([0, 0, 0]), "not 0"),
        (lambda fit: fit.test([]), "each of the 3"),
        (lambda fit: fit.test(None), "finite numbers"),
        (lambda fit: fit.test({"armLow": np.nan}), "finite numbers"),
        (lambda fit: fit.test("armLow", [1, 2]), "one for each"),
        (lambda fit: fit.test(["armLow", "armLow"], [1, 2]), "contradict"),
        (lambda fit: fit.anova(type=4), "1, 2 or 3"),
        (lambda fit: fit.anova(2), "type=2"),
        (lambda fit: fit.anova(fit, type=2), "one fit"),
        (lambda fit: fit.anova(method="Kenward-Roger"), "Did you mean 'kenward_roger'"),
        (lambda _: fitted("poisson").anova(method="kenward_roger"), "for linear models"),
        (
            lambda _: ms.lmer("score ~ arm + (1 | patient)", trial(), False).anova(
                method="kenward_roger"
            ),
            "REML",
        ),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ms.InputError, match=message):
        ask(fitted("intercept", "arm"))
