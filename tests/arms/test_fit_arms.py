"""What every likelihood shares: update, saving, the backtest, a user's own, and bad input."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mixshrink as ms
from case_studies import forecasting
from mixshrink.likelihoods import AR1, Linear, Logistic, Multinomial, Normal, SelfExciting
from tests.arms.test_likelihoods import fitted, ragged

EVERY = pytest.mark.parametrize(
    "name", sorted(set(forecasting.SIMULATIONS) - {"linear, two groups"})
)
NEW = pd.DataFrame({"unit": [3, 99, 0], "time": 30, "x": 0.5})


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.atoms, second.atoms, check_exact=True)
    pd.testing.assert_frame_equal(first.predict(NEW), second.predict(NEW), check_exact=True)
    assert (first.loglik, first.notes) == (second.loglik, second.notes)


class OwnNormal:
    columns, parameters = ("y",), ("mean", "sd")

    def __init__(self):
        self.fitted = []

    def fit(self, rows):
        self.fitted.append(rows["unit"].iloc[0])
        return None if len(rows) < 3 else {"sd": rows["y"].std(), "mean": rows["y"].mean()}

    def loglik(self, rows, atoms):
        return stats.norm.logpdf(rows[["y"]], atoms["mean"], atoms["sd"]).sum(axis=0)

    def predict(self, rows, new_rows, atoms):
        assert "y" not in new_rows
        return stats.norm(atoms["mean"], atoms["sd"])


class Counts:
    columns, parameters = ("y",), ("rate",)

    def fit(self, rows):
        return rows["y"].mean()

    def loglik(self, rows, atoms):
        return stats.poisson.logpmf(rows[["y"]], atoms["rate"]).sum(axis=0)

    def predict(self, rows, new_rows, atoms):
        return stats.poisson(atoms["rate"])


@EVERY
def test_a_loaded_fit_updates_to_the_full_refit(name, tmp_path):
    data, likelihood = ragged(forecasting.SIMULATIONS[name])
    later = (data["unit"] == 7) | ((data["unit"] < 5) & (data["time"] > 3))
    before = fitted(data[~later], likelihood)
    before.save(tmp_path / "fit")
    loaded = ms.load(tmp_path / "fit")
    assert_same(loaded, before)
    assert_same(
        loaded.update(data[later]), fitted(pd.concat([data[~later], data[later]]), likelihood)
    )
    assert_same(loaded, before)


def test_update_estimates_only_the_units_that_changed():
    data, own = ragged(forecasting.normal)[0], OwnNormal()
    fit = fitted(data, own)
    own.fitted.clear()
    fit.update({"unit": [4, 77], "time": [20, 20], "y": [1.0, 2.0]})
    assert own.fitted == [4, 77]


@pytest.mark.parametrize(
    ("name", "likelihood", "y"),
    [("linear", Linear("y", "scale(time)"), 1.0), ("multinomial", Multinomial("y"), "aa")],
)
def test_update_notices_when_old_rows_read_differently(name, likelihood, y):
    data = ragged(forecasting.SIMULATIONS[name])[0]
    more = pd.DataFrame({"unit": [3], "time": [50], "y": [y]})
    assert_same(fitted(data, likelihood).update(more), fitted(pd.concat([data, more]), likelihood))


def test_update_moves_a_point_processs_end():
    data, likelihood = ragged(forecasting.self_exciting)
    early, late = data[data["time"] <= 80], data[data["time"] > 80]
    fit = fitted(early, SelfExciting("time", start=0, end=80))
    with pytest.raises(ms.InputError, match="later end="):
        fit.update(late)
    assert_same(fit.update(late, end=100), fitted(pd.concat([early, late]), likelihood))


def test_labels_read_as_text_find_their_numbered_units():
    fit = fitted(*ragged(forecasting.normal))
    assert fit.predict({"unit": ["3"]})["estimate"][0] == pytest.approx(
        fit.predict()["estimate"][3]
    )
    assert fit.update({"unit": ["3"], "time": [20], "y": [0]}).atoms.index.equals(fit.atoms.index)


def test_the_callers_table_is_neither_changed_nor_kept():
    data, likelihood = ragged(forecasting.normal)
    copy = data.copy()
    fit = fitted(data, likelihood)
    pd.testing.assert_frame_equal(data, copy)
    data.loc[:, "y"] = 0.0
    assert fit.update(data[:0]).loglik == fitted(copy, likelihood).loglik


@EVERY
def test_an_executor_changes_no_digit(name):
    class Pickling(ThreadPoolExecutor):
        def submit(self, *task):
            return super().submit(*pickle.loads(pickle.dumps(task)))

    data, likelihood = ragged(forecasting.SIMULATIONS[name], 300)
    with Pickling(2) as pool:
        spread = ms.fit_arms(data, unit="unit", time="time", likelihood=likelihood, executor=pool)
        assert_same(spread, fitted(data, likelihood))


def test_an_own_likelihood_matches_the_built_in_one(tmp_path):
    data, likelihood = ragged(forecasting.normal, 12)
    own, built_in = fitted(data, OwnNormal()), fitted(data, likelihood)
    options = {"level": 0.9, "threshold": [0, 1]}
    pd.testing.assert_frame_equal(own.predict(NEW, **options), built_in.predict(NEW, **options))
    pd.testing.assert_frame_equal(
        own.backtest(1).scores(), built_in.backtest(1).scores(), rtol=1e-4
    )
    assert own.sample(NEW, draws=5).shape == (5, 3)
    with pytest.raises(ms.InputError, match="no code"):
        own.save(tmp_path / "fit")


def test_whole_number_quantiles_and_scores():
    data = forecasting.long(np.random.default_rng(0).poisson([[0.0], [1], [4], [30]], (4, 6)))
    past = fitted(data[data["time"] < 5], Counts())
    grid, y = np.arange(200), data.loc[data["time"] == 5, ["y"]].to_numpy()
    cdf = past.weights().to_numpy() @ stats.poisson.cdf(grid, past.atoms.to_numpy())
    assert past.predict(quantiles=0.9)["q0.9"].tolist() == (cdf < 0.9).sum(axis=1).tolist()
    scored = fitted(data, Counts()).backtest(1).forecasts.query("method == 'arms'")
    np.testing.assert_allclose(scored["crps"], ((cdf - (grid >= y)) ** 2).sum(axis=1), atol=1e-9)


def test_expect_and_sparse_weights():
    fit = fitted(*ragged(forecasting.linear))
    z, rising = fit.weights(), fit.atoms["time"] > 0.2
    pd.testing.assert_series_equal(
        fit.expect(lambda a: a["time"] > 0.2), (z @ (1.0 * rising)).rename("time")
    )
    np.testing.assert_allclose(fit.expect(lambda a: a.to_numpy() ** 2), z @ fit.atoms**2)
    largest = np.sort(z.loc[[5, 2]])[:, -3:]
    np.testing.assert_allclose(fit.weights([5, 2], top=3).left_out, 1 - largest.sum(axis=1))


def test_backtest_scores_against_their_definitions():
    data, likelihood = ragged(forecasting.linear, 10)
    scored = fitted(data, likelihood).backtest(2, horizon=2).forecasts
    assert scored["origin"].unique().tolist() == [6, 8]
    assert scored.groupby("row").size().eq(3).all()
    past = data[data["time"] <= 8]
    fit, last = fitted(past, likelihood), scored.query("origin == 8").groupby("method").first()
    unit, time, y = last.loc["arms", ["unit", "time", "observed"]]
    assert data.query("unit == @unit and time == @time")["y"].item() == y
    (a, b, sd), z = fit.atoms.to_numpy().T, fit.weights(unit).to_numpy()[0]
    law = stats.norm(a + b * time, sd)
    below = integrate.quad(lambda t: (z @ law.cdf(t)) ** 2, -np.inf, y)[0]
    above = integrate.quad(lambda t: (z @ law.sf(t)) ** 2, y, np.inf)[0]
    assert last.loc["arms", "crps"] == pytest.approx(below + above, rel=1e-5)
    assert last.loc["arms", "log_score"] == pytest.approx(-np.log(z @ law.pdf(y)))
    assert last.loc["arms", "pit"] == pytest.approx(z @ law.cdf(y))
    for method, rows in {"separate": past[past["unit"] == unit], "pooled": past}.items():
        line = np.polyfit(rows["time"], rows["y"], 1)
        assert last.loc[method, "estimate"] == pytest.approx(np.polyval(line, time))


@EVERY
def test_nothing_after_a_cut_off_reaches_its_forecasts(name):
    data, likelihood = ragged(forecasting.SIMULATIONS[name])
    cutoff = 50 if name == "self-exciting" else 6
    later, changed = data["time"] > cutoff, data.copy()
    if name == "self-exciting":
        changed.loc[later, "time"] = (data["time"] + 100) / 2
    else:
        changed.loc[later, "y"] = {"multinomial": "new", "logistic": 1}.get(name, 1e3)
    first, second = (fitted(d, likelihood).backtest([cutoff]).forecasts for d in (data, changed))
    forecast = "chance" if name == "multinomial" else "estimate"
    pd.testing.assert_series_equal(first[forecast], second[forecast], check_exact=True)
    assert not first["log_score"].equals(second["log_score"])


def test_backtests_by_position_and_by_date_agree():
    data = forecasting.ar1(np.random.default_rng(0), 12).data
    dated = data.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(data["time"], "D"))
    by_position = ms.fit_arms(data, unit="unit", likelihood=AR1("y")).backtest(2)
    by_date = fitted(dated, AR1("y")).backtest(["2024-01-16", "2024-01-17"])
    pd.testing.assert_frame_equal(by_position.scores(), by_date.scores())


def test_summary_and_plot():
    data, likelihood = ragged(forecasting.linear)
    fit = fitted(pd.concat([data, data.head(1).assign(unit="<b>")]), likelihood)
    assert "25 atoms" in fit.summary()
    assert "&lt;b&gt;" in fit._repr_html_()
    (ax,) = fit.plot(parameters=["time", "sd"]).axes
    np.testing.assert_allclose(ax.collections[0].get_offsets(), fit.atoms[["time", "sd"]])
    assert fit.plot(parameters="sd").axes[0].get_xlabel() == "sd"


class BadLoglik(Counts):
    def loglik(self, rows, atoms):
        return 0.0


class BadPredict(Counts):
    def predict(self, rows, new_rows, atoms):
        return atoms["rate"]


class BadFit(Counts):
    def fit(self, rows):
        return {"lambda": 1}


SMALL = forecasting.long(np.array([[1, 0, 3, 2, 5, 1], [2, 2, 0, 1, 4, 7]]))
MISTAKES = {
    "Did you mean 'time'": lambda: fitted(SMALL, Normal("tyme")),
    "names its columns": lambda: fitted(SMALL, "normal"),
    "lacks columns": lambda: fitted(SMALL, object()),
    "another role": lambda: fitted(SMALL, Normal("unit")),
    "no rows": lambda: fitted(SMALL[:0], Normal("y")),
    "row 1 has 'n/a'": lambda: fitted(SMALL.replace({"y": {0: "n/a"}}), Normal("y")),
    "must be finite": lambda: fitted(SMALL.replace({"y": {0: np.inf}}), Normal("y")),
    "must hold dates or numbers": lambda: fitted(SMALL.assign(time="soon"), Normal("y")),
    "0 or 1, but row 2 has 3": lambda: fitted(SMALL, Logistic("y")),
    "whole numbers": lambda: fitted(SMALL.assign(a=0.5), Multinomial(["y", "a"])),
    "2 to 200 categories": lambda: fitted(SMALL.assign(y="a"), Multinomial("y")),
    "at least 2 units": lambda: fitted(SMALL[:7], Normal("y")),
    "vary within the unit": lambda: fitted(SMALL.eval("a = unit"), Linear("y", "a")),
    "less than a step": lambda: fitted(pd.concat([SMALL, SMALL]), AR1("y")),
    "not after": lambda: fitted(SMALL, AR1("y")).predict({"unit": [0], "time": [5]}),
    "are numbers": lambda: fitted(SMALL, AR1("y")).predict({"unit": [0], "time": ["2024-01-01"]}),
    "between start and end": lambda: fitted(SMALL, SelfExciting("time", end=3)),
    "needs covariates": lambda: fitted(SMALL, Linear("y", "time")).predict(),
    "probabilities between": lambda: fitted(SMALL, Normal("y")).predict(quantiles=[90]),
    "no order": lambda: fitted(SMALL, Multinomial(["y", "time"])).predict(threshold=1),
    "for each of the 2 atoms": lambda: fitted(SMALL, Normal("y")).expect(lambda a: [1]),
    "fewer draws": lambda: fitted(SMALL, Normal("y")).sample(draws=10**8),
    "Ask for fewer": lambda: fitted(SMALL, Normal("y")).backtest(6),
    "At the origin 0": lambda: fitted(SMALL, Normal("y")).backtest([0]),
    "some after it": lambda: fitted(SMALL, Normal("y")).backtest([5]),
    "one for each atom": lambda: fitted(SMALL, BadLoglik()).expect(),
    "frozen scipy.stats": lambda: fitted(SMALL, BadPredict()).predict(),
    "must give None": lambda: fitted(SMALL, BadFit()),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_bad_input_is_named(message):
    with pytest.raises(ms.InputError, match=message):
        MISTAKES[message]()
