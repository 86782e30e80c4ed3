"""A small trial, and its fit with each family and residual structure."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import mixshrink as ms

VISITS = ["Baseline", "Week 4", "Week 8", "Week 12"]


def trial(patients=36, seed=0, kept=0.88):
    rng = np.random.default_rng(seed)
    patient, time = np.repeat(np.arange(patients), 4), np.tile(np.arange(4), patients)
    dose, n = patient % 3, 4 * patients
    eta = 0.7 * rng.normal(size=patients)[patient] - 0.15 * dose * time + 0.8
    table = pd.DataFrame(
        {
            "patient": patient,
            "site": patient // 6,
            "rater": rng.integers(0, 5, n),
            "arm": np.array(["Placebo", "Low", "High"])[dose],
            "visit": np.array(VISITS)[time],
            "week": 4 * time,
            "age": rng.normal(50, 10, patients)[patient],
            "w": rng.uniform(0.5, 2, n),
            "score": 20 + 4 * eta + rng.normal(size=n) * (2 + time / 2),
            "count": rng.poisson(np.exp(eta)),
            "clumped": rng.poisson(np.exp(eta + 1) * rng.gamma(2, 0.5, n)),
            "often_zero": rng.poisson(np.exp(eta + 1)) * (rng.random(n) > 0.3),
            "hits": rng.binomial(12, expit(eta)),
            "streaky": rng.binomial(12, rng.beta(4 * expit(eta), 4 * expit(-eta))),
            "well": rng.binomial(1, expit(eta)),
            "cost": rng.gamma(3, np.exp(eta) / 3),
            "share": rng.beta(12 * expit(eta), 12 * expit(-eta)),
            "grade": np.digitize(eta + rng.logistic(size=n), [-1, 0.5, 2]),
        }
    )
    table["spent"] = table["cost"] * (rng.random(n) > 0.25)
    return table[rng.random(n) < kept]


FIXED, PATIENT = "arm * visit", " + (1 | patient)"
LINEAR = {
    "intercept": (PATIENT, {}),
    "slope": (" + (week | patient)", {}),
    "nested and weighted": (" + (1 | site/patient)", {"weights": "w"}),
    "crossed": (PATIENT + " + (1 | rater)", {}),
    "ar1": (PATIENT, {"correlation": "ar1(week | patient)"}),
    "ar1, crossed": (" + (1 | rater)", {"correlation": "ar1(week | patient)", "weights": "w"}),
    "exchangeable": ("", {"correlation": "exchangeable(patient)", "variance_by": "arm"}),
    "unstructured": ("", {"correlation": "unstructured(visit | patient)"}),
    "variance by": (PATIENT, {"variance_by": "visit"}),
}
GENERALISED = {
    "poisson": ("count", "poisson", {}),
    "negative binomial": ("clumped", "negative_binomial", {}),
    "zero-inflated": ("often_zero", "poisson", {"zero_inflation": "arm"}),
    "binomial": ("cbind(hits, 12 - hits)", "binomial", {"link": "probit"}),
    "binary": ("well", "binomial", {"n_agq": 7}),
    "beta-binomial": ("cbind(streaky, 12 - streaky)", "beta_binomial", {}),
    "gamma": ("cost", "gamma", {}),
    "hurdle": ("spent", "gamma", {"zero_inflation": "1"}),
    "beta": ("share", "beta", {}),
    "ordinal": ("grade", "ordinal", {}),
}
EVERY = [*LINEAR, *GENERALISED]


def fit_to(data, name, fixed=FIXED):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MixshrinkWarning)
        if name in LINEAR:
            random, options = LINEAR[name]
            return ms.lmer(f"score ~ {fixed}{random}", data, **options)
        response, family, options = GENERALISED[name]
        return ms.glmer(f"{response} ~ {fixed}{PATIENT}", data, family, **options)


@cache
def fitted(name, fixed=FIXED):
    return fit_to(trial(), name, fixed)
