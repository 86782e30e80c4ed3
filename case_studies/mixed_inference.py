"""How often a mixed model's tests and checks raise an alarm, where the truth is known."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit

import mixshrink as ms
from mixshrink.numerics.arrays import Floats

Rng: TypeAlias = np.random.Generator

VISITS = 4
METHODS: tuple[Any, ...] = ("wald", "satterthwaite", "kenward_roger")


def trial(rng: Rng, patients: int) -> pd.DataFrame:
    """Two arms of this size that do not differ. Those who score badly are likelier to drop out."""
    visit = np.arange(VISITS)
    sd, correlation = 1 + 0.3 * visit, 0.3 + 0.7 * 0.6 ** np.abs(visit - visit[:, None])
    score = rng.multivariate_normal(np.zeros(VISITS), correlation * sd * sd[:, None], 2 * patients)
    stays = rng.random((2 * patients, VISITS - 1)) > expit(score[:, :-1] / sd[:-1] - 2.4)
    patient, visit = np.nonzero(np.c_[np.ones(2 * patients), stays].cumprod(axis=1))
    columns = {"patient": patient, "arm": patient % 2, "visit": visit}
    return pd.DataFrame(columns | {"score": score[patient, visit]})


def rejections(patients: int, seeds: range) -> pd.DataFrame:
    """The share of 5% tests that reject. A trial that the model refuses has no test."""
    found, formula = [], "score ~ factor(arm) * factor(visit)"
    for seed in seeds:
        data = trial(np.random.default_rng([patients, seed]), patients)
        try:
            fit = ms.lmer(formula, data, correlation="unstructured(visit | patient)")
        except ms.InputError:
            continue
        for method in METHODS:
            arm, _, interaction = fit.anova(method=method)["p"]
            last = fit.pairwise("arm", at={"visit": VISITS - 1}, method=method)["p"].item()
            dropout = 1 - np.sum(data["visit"] == VISITS - 1) / (2 * patients)
            found.append((method, dropout, *np.less([last, arm, interaction], 0.05)))
    table = pd.DataFrame(found, columns=["method", "dropout", "last visit", "arm", "arm:visit"])
    return table.groupby("method", sort=False).mean().assign(trials=len(table) // len(METHODS))


class Scenario(NamedTuple):
    """`draw` makes a response from the linear predictor."""

    draw: Callable[[Rng, Floats], Any]
    family: str
    is_correct: bool
    groups: int = 30
    size: int = 6
    zero_inflation: str | None = None


def _poisson(rng: Rng, eta: Floats) -> Any:
    return rng.poisson(np.exp(eta))


def _negative_binomial(theta: float) -> Callable[[Rng, Floats], Any]:
    return lambda rng, eta: rng.poisson(np.exp(eta) * rng.gamma(theta, 1 / theta, len(eta)))


def _inflated(rng: Rng, eta: Floats) -> Any:
    return _poisson(rng, eta) * (rng.random(len(eta)) > 0.25)


def _binomial(rng: Rng, eta: Floats) -> Any:
    return rng.binomial(15, expit(eta - 1))


def _beta_binomial(rng: Rng, eta: Floats) -> Any:
    return rng.binomial(15, rng.beta(8 * expit(eta - 1), 8 * expit(1 - eta)))


def _gamma(rng: Rng, eta: Floats) -> Any:
    return rng.gamma(3, np.exp(eta) / 3)


SCENARIOS = {
    "normal": Scenario(lambda rng, eta: rng.normal(eta), "gaussian", True),
    "Poisson": Scenario(_poisson, "poisson", True),
    "Poisson, 5 groups of 60": Scenario(_poisson, "poisson", True, 5, 60),
    "Poisson, 150 groups of 2": Scenario(_poisson, "poisson", True, 150, 2),
    "Poisson, rare": Scenario(lambda rng, eta: _poisson(rng, eta - 2.5), "poisson", True),
    "binomial": Scenario(_binomial, "binomial", True),
    "negative binomial": Scenario(_negative_binomial(2), "negative_binomial", True),
    "beta-binomial": Scenario(_beta_binomial, "beta_binomial", True),
    "zero-inflated": Scenario(_inflated, "poisson", True, zero_inflation="1"),
    "gamma": Scenario(_gamma, "gamma", True),
    "beta": Scenario(lambda rng, eta: rng.beta(9 * expit(eta), 9 * expit(-eta)), "beta", True),
    "ordinal": Scenario(
        lambda rng, eta: np.digitize(rng.logistic(eta), [0, 1, 2]), "ordinal", True
    ),
    "negative binomial as Poisson": Scenario(_negative_binomial(2), "poisson", False),
    "the same, 5 groups of 60": Scenario(_negative_binomial(2), "poisson", False, 5, 60),
    "the same, 150 groups of 2": Scenario(_negative_binomial(2), "poisson", False, 150, 2),
}


def alarms(name: str, repeats: int) -> pd.Series:
    """The share of fits with any flag, with each flag, and with the Poisson fit's own warning."""
    scenario, found = SCENARIOS[name], []
    response = "cbind(y, 15 - y)" if scenario.family in ("binomial", "beta_binomial") else "y"
    formula, g = f"{response} ~ x + (1 | g)", np.arange(scenario.groups).repeat(scenario.size)
    for seed in range(repeats):
        rng = np.random.default_rng([list(SCENARIOS).index(name), seed])
        x = rng.normal(size=len(g))
        eta = 1 + 0.3 * x + rng.normal(0, 0.6, scenario.groups)[g]
        data = {"y": scenario.draw(rng, eta), "x": x, "g": g}
        if scenario.family == "gaussian":
            fit = ms.lmer(formula, data)
        else:
            fit = ms.glmer(formula, data, scenario.family, zero_inflation=scenario.zero_inflation)
        flags = fit.check(99, seed).table["flagged"]
        warned = any(note.startswith("The counts are overdispersed") for note in fit.notes)
        own = {"warning": warned} if scenario.family == "poisson" else {}
        found.append({"any": flags.any(), **flags, **own})
    return pd.DataFrame(found).mean().rename(name)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1500, help="simulated trials of each size")
    parser.add_argument("--fits", type=int, default=100, help="checked fits in each scenario")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", ms.MixshrinkWarning)
    if options.trials:
        tables = {patients: rejections(patients, range(options.trials)) for patients in (10, 20)}
        print(pd.concat(tables, names=["patients an arm"]).round(3).to_string())
    if options.fits:
        table = pd.DataFrame([alarms(name, options.fits) for name in SCENARIOS])
        table.insert(0, "correct", [scenario.is_correct for scenario in SCENARIOS.values()])
        print(table.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
