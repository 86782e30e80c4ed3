"""When does ARMS forecast better than separate fits, complete pooling or a mixed model?

    python -m case_studies.forecasting

It forecasts the last three days of sleepstudy (Belenky et al. 2003, read from R's lme4), and then
the last rows of simulated units under each likelihood. Every method sees only the earlier rows.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import mixshrink as ms

HELD_OUT = 3
Generator = np.random.Generator


class Study(NamedTuple):
    data: pd.DataFrame
    likelihood: Any
    mixed_model: str | None = None


def long(y: np.ndarray) -> pd.DataFrame:
    """A matrix of units × times as a table."""
    unit, time = np.indices(y.shape)
    return pd.DataFrame({"unit": unit.ravel(), "time": time.ravel(), "y": y.ravel()})


def normal(rng: Generator, units: int) -> Study:
    """Means N(0, 1) and log-normal standard deviations, with 6 rows to learn from."""
    mean, sd = rng.normal(size=(units, 1)), rng.lognormal(0.3, 0.5, (units, 1))
    y = rng.normal(mean, sd, (units, 6 + HELD_OUT))
    return Study(long(y), ms.likelihoods.Normal("y"), "y ~ 1 + (1 | unit)")


def linear(rng: Generator, units: int) -> Study:
    """Normal intercepts and trends and one noise level, as lmer assumes, with 8 rows."""
    line = rng.normal(size=(units, 1)) + rng.normal(0.2, 0.2, (units, 1)) * np.arange(8 + HELD_OUT)
    data = long(rng.normal(line))
    return Study(data, ms.likelihoods.Linear("y", "time"), "y ~ time + (time | unit)")


def linear_groups(rng: Generator, units: int) -> Study:
    """Two kinds of unit, with trends of ±0.5 and noise of 0.3 or 1.5, with 8 rows."""
    rising = rng.random((units, 1)) < 0.5
    line = np.where(rising, 0.5, -0.5) * np.arange(8 + HELD_OUT)
    data = long(rng.normal(line, np.where(rising, 0.3, 1.5)))
    return Study(data, ms.likelihoods.Linear("y", "time"), "y ~ time + (time | unit)")


def logistic(rng: Generator, units: int) -> Study:
    """Intercepts N(0, 1) and slopes N(1, 1) on a standard normal covariate, with 20 rows."""
    x = rng.normal(size=(units, 20 + HELD_OUT))
    chance = expit(rng.normal(size=(units, 1)) + rng.normal(1, 1, (units, 1)) * x)
    data = long(rng.binomial(1, chance)).assign(x=x.ravel())
    return Study(data, ms.likelihoods.Logistic("y", "x"), "y ~ x + (x | unit)")


def multinomial(rng: Generator, units: int) -> Study:
    """Shares of four categories from Dirichlet(2, 1, 1, ½), with 12 draws."""
    shares = rng.dirichlet([2, 1, 1, 0.5], units)
    y = np.array([rng.choice(list("abcd"), 12 + HELD_OUT, p=own) for own in shares])
    # Without a pseudocount, separate fits would often give what came next no chance at all.
    return Study(long(y), ms.likelihoods.Multinomial("y", pseudocount=0.5))


def ar1(rng: Generator, units: int) -> Study:
    """Means N(0, 1), φ uniform on (0, 0.9) and log-normal innovations' sd, with 15 rows."""
    phi, sd = rng.uniform(0, 0.9, units), rng.lognormal(0, 0.3, units)
    y = rng.normal(size=(15 + HELD_OUT, units)) * sd
    y[0] /= np.sqrt(1 - phi**2)
    for t in range(1, len(y)):
        y[t] += phi * y[t - 1]
    data = long(y.T + rng.normal(size=(units, 1)))
    return Study(data, ms.likelihoods.AR1("y"), "y ~ 1 + (1 | unit)")


def self_exciting(rng: Generator, units: int, end: float = 100.0) -> Study:
    """Baselines near 0.2, branching uniform on (0.1, 0.7) and decay near 2, watched to time 100."""
    baseline, decay = rng.lognormal(np.log([[0.2], [2.0]]), 0.5, (2, units))
    branching = rng.uniform(0.1, 0.7, units)
    unit = np.arange(units).repeat(rng.poisson(baseline * end))
    time, generations = rng.uniform(0, end, len(unit)), []
    while len(unit):
        generations.append(pd.DataFrame({"unit": unit, "time": time}))
        children = rng.poisson(branching[unit])
        unit = unit.repeat(children)
        time = time.repeat(children) + rng.exponential(1 / decay[unit])
    events = pd.concat(generations, ignore_index=True).query("time <= @end")
    return Study(events, ms.likelihoods.SelfExciting("time", start=0, end=end))


SIMULATIONS: dict[str, Callable[[Generator, int], Study]] = {
    "normal": normal,
    "linear": linear,
    "linear, two groups": linear_groups,
    "logistic": logistic,
    "multinomial": multinomial,
    "AR(1)": ar1,
    "self-exciting": self_exciting,
}


def sleepstudy() -> Study:
    from r_bridge import session

    sleep = session.call("function() lme4::sleepstudy")
    data = sleep.rename(columns={"Subject": "unit", "Days": "time", "Reaction": "y"})
    return Study(data, ms.likelihoods.Linear("y", "time"), "y ~ time + (time | unit)")


def mixed_model_scores(study: Study) -> pd.DataFrame:
    """The mixed model's scores on the held-out rows, in the form of a backtest's."""
    assert study.mixed_model
    early = study.data["time"] <= study.data["time"].max() - HELD_OUT
    past, coming = study.data[early], study.data[~early]
    y = coming["y"]
    if isinstance(study.likelihood, ms.likelihoods.Logistic):
        chance = ms.glmer(study.mixed_model, past, family="binomial").predict(coming)
        log_score = -np.log(np.where(y == 1, chance, 1 - chance))
        return coming.assign(method="glmer", brier=(y - chance) ** 2, log_score=log_score)
    forecast = ms.lmer(study.mixed_model, past).predict(coming, interval="prediction")
    error, sd = y - forecast["estimate"], forecast["sd"]
    log_score = (error / sd) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * sd)
    return coming.assign(method="lmer", squared_error=error**2, log_score=log_score)


def compare(study: Study) -> pd.DataFrame:
    """Each method's mean scores, with the standard errors of their differences from ARMS's."""
    fit = ms.fit_arms(study.data, unit="unit", time="time", likelihood=study.likelihood)
    events = isinstance(study.likelihood, ms.likelihoods.SelfExciting)
    scored = (fit.backtest([50, 60, 70]) if events else fit.backtest(1, horizon=HELD_OUT)).forecasts
    if study.mixed_model:
        scored = pd.concat([scored, mixed_model_scores(study)])
    error, table = "brier" if "brier" in scored else "squared_error", {}
    for name, score in {"error": error, "log_score": "log_score"}.items():
        # A unit's forecasts are not independent of each other, so the unit is what is sampled.
        by_unit = scored.pivot_table(score, "unit", "method", sort=False, observed=True)
        table[name] = by_unit.mean()
        table[f"{name}_se"] = by_unit.sub(by_unit["arms"], axis=0).sem()
    return pd.DataFrame(table)


def main() -> None:
    from r_bridge import session

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--units", type=int, default=500, help="units in each simulation")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("output"))
    options = parser.parse_args()
    studies = {
        f"{name} (simulated)": simulate(np.random.default_rng([options.seed, n]), options.units)
        for n, (name, simulate) in enumerate(SIMULATIONS.items())
    }
    if reason := session.why_unavailable("lme4"):
        print(f"sleepstudy is left out: {reason}")
    else:
        studies = {"sleepstudy": sleepstudy(), **studies}
    table = pd.concat({name: compare(study) for name, study in studies.items()}, names=["data"])
    print("Mean scores, where lower is better. The error is squared, or for categories Brier's.")
    print("Each se is that of the difference from ARMS.\n")
    print(table.to_string(float_format="{:.3f}".format))
    options.output.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.output / "forecasting.csv")


if __name__ == "__main__":
    main()
