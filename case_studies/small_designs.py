"""Small, unbalanced designs for each family and residual structure, beside R's fits of them.

Many lie on a boundary: counts with no overdispersion or no excess zeros, variances of 0, and
correlations near ±1.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import mixshrink as ms
from mixshrink.numerics.arrays import Floats

FAMILIES = ("negative_binomial", "gamma", "beta", "beta_binomial", "ordinal")
INFLATED = {"zero-inflated Poisson": "poisson", "zero-inflated NB": "negative_binomial"}
STRUCTURES = ("ar1", "ar1, uneven times", "exchangeable", "unstructured", "variance_by")
KINDS = (*FAMILIES, *INFLATED, *STRUCTURES)
OUTCOMES = ("same", "higher", "R failed", "warned", "refused", "lower")
TOLERANCE = 1e-3


class Case(NamedTuple):
    formula: str
    data: pd.DataFrame
    options: dict[str, Any]

    def fit(self) -> ms.MixedFit:
        fitter: Any = ms.glmer if "family" in self.options else ms.lmer
        return fitter(self.formula, self.data, **self.options)


def case(seed: int) -> Case:
    """The kinds take turns. Rows are missing at random, and in no order."""
    rng, kind = np.random.default_rng([14, seed]), KINDS[seed % len(KINDS)]
    units, visits = rng.integers(8, 30), rng.integers(3, 5 if kind == "unstructured" else 9)
    g, t = np.divmod(np.arange(units * visits), visits)
    data = pd.DataFrame({"g": g, "t": t, "x": rng.normal(size=len(g)), "arm": g % 2})
    sds = rng.choice([0, 0.1, 0.5, 1.0], 2)
    eta = 0.4 * data["x"].to_numpy() + sds[0] * rng.normal(size=units)[g]
    if kind in STRUCTURES:
        formula, options = _linear(kind, data, eta, rng)
    else:
        random = rng.choice(["(1 | g)", "(1 | g)", "(x | g)", "(1 | g) + (1 | t)"])
        eta += sds[1] / 2 * rng.normal(size=units)[g] * data["x"].to_numpy() * ("x" in random)
        eta += sds[1] * rng.normal(size=visits)[t] * ("t" in random)
        data["y"] = _response(kind, eta, rng)
        left = "cbind(y, 12 - y)" if kind == "beta_binomial" else "y"
        formula, options = f"{left} ~ x + {random}", {"family": INFLATED.get(kind, kind)}
        options |= {"zero_inflation": "1"} if kind in INFLATED else {}
    return Case(formula, data.sample(frac=rng.uniform(0.75, 1), random_state=rng), options)


def _response(kind: str, eta: Floats, rng: np.random.Generator) -> Any:
    n, precision = len(eta), rng.choice([1.5, 6, 1e9])
    if kind == "ordinal":
        return np.searchsorted(np.linspace(-1.5, 1.5, rng.integers(2, 6)), rng.logistic(eta))
    if kind == "gamma":
        return np.exp(eta) * rng.gamma(min(precision, 200), size=n)
    if kind in ("beta", "beta_binomial"):
        total = 3 * (precision if kind == "beta_binomial" else min(precision, 100))
        shares = rng.beta(total * expit(eta), total * expit(-eta)).clip(1e-4, 1 - 1e-4)
        return shares if kind == "beta" else rng.binomial(12, shares)
    precision = 1e9 if INFLATED.get(kind) == "poisson" else precision
    counts = rng.poisson(np.exp(rng.uniform(0, 2) + eta) * rng.gamma(precision, 1 / precision, n))
    return counts * (rng.random(n) >= rng.choice([0, 0.1, 0.4]) * (kind in INFLATED))


def _linear(
    kind: str, data: pd.DataFrame, eta: Floats, rng: np.random.Generator
) -> tuple[str, dict[str, Any]]:
    visits, rho = data["t"].max() + 1, rng.choice([-0.99, -0.5, 0, 0.5, 0.9, 0.995])
    times = np.arange(visits)
    if kind == "ar1, uneven times":
        times, rho = np.cumsum(rng.uniform(0.3, 2, visits)), abs(rho)
    correlation = rho ** np.abs(times - times[:, None])
    if kind == "exchangeable":
        correlation = np.where(np.eye(visits), 1, rho if rho > 0 else rho / (visits - 1))
    noise = rng.multivariate_normal(np.zeros(visits), correlation, len(data) // visits).ravel()
    if kind in ("unstructured", "variance_by"):
        noise *= rng.choice([1, 1.5, 4]) ** data["t" if kind == "unstructured" else "arm"]
    has_effects = kind not in ("exchangeable", "unstructured") and rng.random() < 0.6
    data["y"], data["t"] = (eta if has_effects else 0.4 * data["x"]) + noise, times[data["t"]]
    options: dict[str, Any] = {"reml": bool(rng.random() < 0.7)}
    if kind == "variance_by":
        options["variance_by"] = "arm"
    else:
        options["correlation"] = kind.split(",")[0] + ("(g)" if kind[0] == "e" else "(t | g)")
    return "y ~ x + arm" + " + (1 | g)" * has_effects, options


def outcome(seed: int) -> str:
    """How our log-likelihood compares with R's. "lower" is a worse optimum called converged."""
    from r_bridge.errors import RError
    from r_bridge.mixed_peers import refit

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MixshrinkWarning)
        try:
            fit = case(seed).fit()
        except ms.InputError:
            return "refused"
        fit.summary()
    if not fit.converged:
        return "warned"
    try:
        with warnings.catch_warnings(action="ignore"):
            theirs = refit(fit.inference.model).loglik
    except RError:
        return "R failed"
    # glmmTMB can overflow as a dispersion runs off, and give counts a probability above 1.
    overflowed = fit.family not in ("gaussian", "gamma", "beta") and theirs > 0
    if overflowed or not np.isfinite(theirs):
        return "R failed"
    gap = fit.loglik - theirs
    return "same" if abs(gap) <= TOLERANCE else "higher" if gap > 0 else "lower"


def main(argv: Sequence[str] | None = None) -> None:
    prog = "python -m case_studies.small_designs"
    parser = argparse.ArgumentParser(prog=prog, description=__doc__)
    parser.add_argument("--designs", type=int, default=300)
    found = Counter(
        (KINDS[s % len(KINDS)], outcome(s)) for s in range(parser.parse_args(argv).designs)
    )
    print(f"| Model | {' | '.join(OUTCOMES)} |\n| --- |{' --: |' * len(OUTCOMES)}")
    for kind in KINDS:
        print(f"| {kind} | {' | '.join(str(found[kind, name]) for name in OUTCOMES)} |")


if __name__ == "__main__":
    main()
