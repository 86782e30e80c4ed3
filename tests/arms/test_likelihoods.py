"""Each likelihood's atoms, weights and forecasts, against plain versions written for one unit."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit, logsumexp, softmax

import mixshrink as ms
from case_studies import forecasting
from mixshrink.likelihoods import AR1, Linear, Logistic, Multinomial, Normal, SelfExciting


def ragged(simulate, units=25):
    """Units of unequal sizes, with gaps in time, in shuffled rows."""
    study = simulate(np.random.default_rng(3), units)
    return study.data.sample(frac=0.8, random_state=0), study.likelihood


def fitted(data, likelihood):
    return ms.fit_arms(data, unit="unit", time="time", likelihood=likelihood)


def by_unit(data):
    return [rows.sort_values("time") for _, rows in data.groupby("unit", sort=False)]


def ar1_law(times, mean, phi, sd):
    lags = np.abs(np.subtract.outer(times, times))
    return stats.multivariate_normal(np.full(len(times), mean), sd**2 * phi**lags / (1 - phi**2))


def hawkes_loglik(t, baseline, branching, decay, start=0, end=100):
    if start is None:
        return hawkes_loglik(t, baseline, branching, decay, t[0], t[-1]) - np.log(baseline)
    rates = [baseline + branching * decay * np.exp(-decay * (s - t[t < s])).sum() for s in t]
    expected = baseline * (end - start) + branching * (1 - np.exp(-decay * (end - t))).sum()
    return np.log(rates).sum() - expected


PLAIN = {
    "normal": lambda r, a: stats.norm.logpdf(r.y, *a).sum(),
    "linear": lambda r, a: stats.norm.logpdf(r.y, a[0] + a[1] * r.time, a[2]).sum(),
    "logistic": lambda r, a: stats.bernoulli.logpmf(r.y, expit(a[0] + a[1] * r.x)).sum(),
    "multinomial": lambda r, a: sum(np.log(a["abcd".index(y)]) for y in r.y),
    "AR(1)": lambda r, a: ar1_law(r.time, *a).logpdf(r.y),
    "self-exciting": lambda r, a: hawkes_loglik(r.time, *a),
}


def assert_weights(fit, data, plain):
    units = [rows.to_records() for rows in by_unit(data)]
    atoms = fit.atoms.to_numpy()
    logs = np.array([[plain(rows, atom) for atom in atoms] for rows in units])
    z = softmax(logs, axis=1)
    np.testing.assert_allclose(fit.weights(), z, atol=1e-10)
    np.testing.assert_allclose(fit.expect(), z @ atoms, rtol=1e-10, atol=1e-10)
    assert fit.loglik == pytest.approx((logsumexp(logs, axis=1) - np.log(len(atoms))).sum())


@pytest.mark.parametrize("name", PLAIN)
def test_weights_match_brute_force(name):
    data, likelihood = ragged(forecasting.SIMULATIONS[name])
    data = pd.concat([data, data.head(1).assign(unit=-1)])
    fit = fitted(data, likelihood)
    assert -1 not in fit.atoms.index
    assert_weights(fit, data, PLAIN[name])


def test_a_point_process_with_many_atoms_and_with_ties():
    data, likelihood = ragged(forecasting.self_exciting, 300)
    fit, rows = fitted(data, likelihood), by_unit(data)[0].to_records()
    logs = [PLAIN["self-exciting"](rows, atom) for atom in fit.atoms.to_numpy()]
    np.testing.assert_allclose(fit.weights(rows.unit[0]).iloc[0], softmax(logs), atol=1e-10)
    with pytest.warns(ms.MixshrinkWarning, match="share a time"):
        fitted(data.round(), likelihood)


def test_weights_on_the_other_routes():
    data, _ = ragged(forecasting.logistic)
    trend = data.assign(x=data["time"])
    assert_weights(fitted(trend, Logistic("y", "x")), trend, PLAIN["logistic"])
    data, _ = ragged(forecasting.ar1)
    sparse = data.assign(time=data["time"] ** 2)
    assert_weights(fitted(sparse, AR1("y", step=1)), sparse, PLAIN["AR(1)"])
    data, _ = ragged(forecasting.self_exciting)
    assert_weights(
        fitted(data, SelfExciting("time")), data, lambda r, a: hawkes_loglik(r.time, *a, None)
    )


@pytest.mark.parametrize("name", ["normal", "linear", "AR(1)"])
def test_half_the_units_a_billion_away_change_nothing(name):
    data, likelihood = ragged(forecasting.SIMULATIONS[name])
    far = data.assign(unit=data["unit"] + 100, y=data["y"] + 1e9)
    alone, both = fitted(data, likelihood), fitted(pd.concat([data, far]), likelihood)
    new = pd.DataFrame({"unit": [0, 1, 100, 101], "time": 30})
    ours = both.predict(new)[["estimate", "sd"]] - np.outer([0, 0, 1, 1], [1e9, 0])
    wanted = alone.predict(new[:2])[["estimate", "sd"]]
    np.testing.assert_allclose(ours, np.vstack([wanted, wanted]), atol=1e-4)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("name", ["normal", "linear", "AR(1)"])
def test_forecasts_follow_the_scale(name, scale):
    data, likelihood = ragged(forecasting.SIMULATIONS[name])
    new = pd.DataFrame({"unit": [0, 1, -5], "time": 30})
    plain, scaled = (
        fitted(data.assign(y=data["y"] * c), likelihood).predict(new, level=0.9).iloc[:, 2:] / c
        for c in (1, scale)
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-5)


def test_linear_atoms_are_least_squares_even_far_from_zero():
    data, likelihood = ragged(forecasting.linear)
    lines = [np.polyfit(rows["time"], rows["y"], 1, full=True) for rows in by_unit(data)]
    sizes = [len(rows) for rows in by_unit(data)]
    wanted = np.array([[*b[::-1], *rss] for b, rss, *_ in lines])
    wanted[:, 2] = np.sqrt(wanted[:, 2] / np.subtract(sizes, 2))
    fit, late = fitted(data, likelihood), fitted(data.assign(time=data["time"] + 1e9), likelihood)
    np.testing.assert_allclose(fit.atoms, wanted)
    np.testing.assert_allclose(late.atoms.iloc[:, 1:], wanted[:, 1:])
    np.testing.assert_allclose(late.weights(), fit.weights(), atol=1e-5)


def test_logistic_atoms_maximise_the_penalised_likelihood():
    data, likelihood = ragged(forecasting.logistic, 8)
    data.loc[data["unit"] == 0, "y"] = 0
    data["y"] = data["y"].where(data["unit"] != 1, (data["x"] > 0).astype(int))
    for rows, atom in zip(by_unit(data), fitted(data, likelihood).atoms.to_numpy(), strict=True):
        x, rows = np.column_stack([np.ones(len(rows)), rows["x"]]), rows.to_records()

        def loss(b, x=x, rows=rows):
            p = expit(x @ b)
            return -PLAIN["logistic"](rows, b) - np.linalg.slogdet(x.T * p * (1 - p) @ x)[1] / 2

        np.testing.assert_allclose(atom, optimize.minimize(loss, [0, 0]).x, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "bounds"),
    [
        ("AR(1)", [(-9, 9), (-0.99, 0.99), (0.01, 9)]),
        ("self-exciting", [(1e-3, 9), (0, 0.9), (0.2, 50)]),
    ],
)
def test_no_optimiser_finds_likelier_atoms(name, bounds):
    data, likelihood = ragged(forecasting.SIMULATIONS[name], 6)
    for rows, atom in zip(by_unit(data), fitted(data, likelihood).atoms.to_numpy(), strict=True):
        rows = rows.to_records()
        best = optimize.minimize(lambda a, r=rows: -PLAIN[name](r, a), [0.2, 0.3, 1], bounds=bounds)
        assert PLAIN[name](rows, atom) >= -best.fun - 1e-5


def test_linear_forecasts_are_the_mixture_of_normals():
    fit = fitted(*ragged(forecasting.linear))
    new = pd.DataFrame({"unit": [3, 99, 3, 0], "time": [20, 12, 11, 12]}, index=list("wxyz"))
    a, b, sd = fit.atoms.to_numpy().T
    z = fit.weights().reindex(new["unit"], fill_value=1 / len(a)).to_numpy()
    centre = a + b * new[["time"]].to_numpy()
    mean = (z * centre).sum(axis=1)
    spread = np.sqrt((z * (centre**2 + sd**2)).sum(axis=1) - mean**2)
    table = fit.predict(new, level=0.9, quantiles=[1e-6, 0.5], threshold=2)
    pd.testing.assert_frame_equal(table[["unit", "time"]], new)
    for found in (table, fit.predict(new)):
        np.testing.assert_allclose(found[["estimate", "sd"]].T, [mean, spread])
    for name, q in {"lower": 0.05, "upper": 0.95, "q1e-06": 1e-6, "q0.5": 0.5}.items():
        np.testing.assert_allclose((z * stats.norm.cdf(table[[name]], centre, sd)).sum(axis=1), q)
    np.testing.assert_allclose(table["p_above_2"], (z * stats.norm.sf(2, centre, sd)).sum(axis=1))


def test_ar1_forecasts_and_paths_follow_the_conditional_normal():
    data, likelihood = ragged(forecasting.ar1)
    fit, rows = fitted(data, likelihood), by_unit(data)[0]
    new = pd.DataFrame({"unit": rows["unit"].iloc[0], "time": [18, 19, 22]})
    n, first, second = len(rows), 0, 0
    for z, atom in zip(fit.weights().iloc[0], fit.atoms.to_numpy(), strict=True):
        cov = ar1_law(np.r_[rows["time"], new["time"]], *atom).cov
        gain = np.linalg.solve(cov[:n, :n], cov[:n, n:]).T
        mean = atom[0] + gain @ (rows["y"] - atom[0])
        first += z * mean
        second += z * (cov[n:, n:] - gain @ cov[:n, n:] + np.outer(mean, mean))
    cov = second - np.outer(first, first)
    np.testing.assert_allclose(
        fit.predict(new)[["estimate", "sd"]].T, [first, cov.diagonal() ** 0.5]
    )
    np.testing.assert_allclose(fit.sample(new, draws=100_000).cov(), cov, atol=0.03 * cov.max())


def test_ar1_reads_months_and_missing_values_as_steps():
    data = forecasting.ar1(np.random.default_rng(0), 10).data
    data.loc[::7, "y"] = np.nan
    months = pd.date_range("2020-01-01", periods=18, freq="MS")
    with pytest.warns(ms.MixshrinkWarning, match="Dropped 26 rows"):
        untimed = ms.fit_arms(data, unit="unit", likelihood=AR1("y"))
    data = data.dropna()
    for time in (data["time"] / 10, months[data["time"]], months[data["time"]].astype(str)):
        pd.testing.assert_frame_equal(fitted(data.assign(time=time), AR1("y")).atoms, untimed.atoms)


def test_waits_follow_the_survival_function():
    data, likelihood = ragged(forecasting.self_exciting)
    data = pd.concat([data, pd.DataFrame({"unit": 0, "time": [99.5, 99.8, 99.9]})])
    fit = fitted(data, likelihood)
    z, (baseline, branching, decay) = fit.weights([0]).to_numpy()[0], fit.atoms.to_numpy().T
    t = data.loc[data["unit"] == 0, ["time"]].to_numpy()

    def survival(w):
        fresh = np.exp(-decay * (100 - t)) - np.exp(-decay * (100 + w - t))
        return z @ np.exp(-baseline * w - branching * fresh.sum(axis=0))

    mean, second = (
        integrate.quad(lambda w, k=k: k * w ** (k - 1) * survival(w), 0, np.inf)[0] for k in (1, 2)
    )
    found = fit.predict(quantiles=0.3, threshold=1).loc[0]
    wanted = [mean, np.sqrt(second - mean**2), survival(1)]
    np.testing.assert_allclose(found[["estimate", "sd", "p_above_1"]], wanted, rtol=1e-6)
    assert survival(found["q0.3"]) == pytest.approx(0.7)


@pytest.mark.parametrize("name", ["normal", "linear", "logistic", "AR(1)", "self-exciting"])
def test_draws_agree_with_the_forecast(name):
    fit = fitted(*ragged(forecasting.SIMULATIONS[name]))
    new = pd.DataFrame({"unit": [3, 99, 0], "time": 20, "x": 0.5})
    table, draws = fit.predict(new, threshold=0.5), fit.sample(new, draws=20_000)
    assert (abs(draws.mean() - table["estimate"]) < 4 * table["sd"] / 20_000**0.5).all()
    np.testing.assert_allclose((draws > 0.5).mean(), table["p_above_0.5"], atol=0.015)
    assert draws.equals(fit.sample(new, draws=20_000))
    assert not draws.equals(fit.sample(new, draws=20_000, seed=1))


def test_two_categories_are_binomial_arms():
    batting = ms.datasets.load("baseball_1970").eval("outs = at_bats - hits")
    batting.loc[0, ["hits", "outs"]] = [0, 45]
    fit = ms.fit_arms(batting, unit="player", likelihood=Multinomial(["hits", "outs"]))
    scalar = ms.shrink(batting, unit="player", successes="hits", trials="at_bats", method="arms")
    np.testing.assert_allclose(fit.predict()["p_hits"], scalar.estimate)
    assert fit.loglik == pytest.approx(scalar.loglik)


def test_category_draws_and_a_category_that_no_atom_has():
    data = pd.DataFrame({"unit": list("aaabbbc"), "y": list("xxyxyyz")})
    fit = ms.fit_arms(data, unit="unit", likelihood=Multinomial("y"))
    np.testing.assert_allclose(fit.predict().loc["c"], [0.5, 0.5, 0])
    assert fit.loglik == -np.inf
    assert (fit.sample(draws=20_000)["a"] == "x").mean() == pytest.approx(5 / 9, abs=0.015)


@pytest.mark.parametrize("likelihood", [Normal("y"), Linear("y", "time"), AR1("y")], ids=str)
def test_thin_or_tied_units_get_a_forecast_and_leave_the_others_alone(likelihood):
    data, _ = ragged(forecasting.linear)
    odd = pd.DataFrame({"unit": [-1, *[-2] * 6], "time": range(7), "y": 0.1})
    fit, plain = fitted(pd.concat([data, odd]), likelihood), fitted(data, likelihood)
    pd.testing.assert_frame_equal(fit.atoms, plain.atoms)
    assert (fit.predict({"unit": [-1, -2], "time": [9, 9]})["sd"] > 0.1).all()
    assert "2 units (-1, -2)" in fit.notes[0]
