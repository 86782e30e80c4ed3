"""Real designs of each kind, and their fits here and in R."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

import mixshrink as ms
from r_bridge.session import call_raw
from tests.mixed.examples import example


class Case(NamedTuple):
    """`factor` is compared within `by`. `rows` selects some of the data."""

    data: str
    formula: str
    factor: str
    by: str | None = None
    rows: str | None = None
    at: dict | None = None
    family: str = "gaussian"


LINEAR = {
    "slopes": Case("sleepstudy", "Reaction ~ Days + (Days | Subject)", "Days", at={"Days": [0, 9]}),
    "split plot": Case(
        "nlme::Oats", "yield ~ Variety * factor(nitro) + (1 | Block/Variety)", "Variety", "nitro"
    ),
    "unbalanced": Case(
        "nlme::RatPupWeight",
        "weight ~ Treatment * sex + Lsize + (1 | Litter)",
        "Treatment",
        "sex",
    ),
    "dropout": Case(
        "datasets::ChickWeight",
        "weight ~ Diet * Time + (Time | Chick)",
        "Diet",
        "Time",
        at={"Time": [4, 20]},
    ),
    "crossed": Case(
        "mlmRev::ScotsSec",
        "attain ~ verbal * sex + factor(social) + (1 | primary) + (1 | second)",
        "social",
        rows="index < 400",
    ),
    "crossed, three ways": Case(
        "lmerTest::ham",
        "Informed.liking ~ Product * Information * Gender + (1 | Consumer) + (1 | Consumer:Product)"
        " + (1 | Consumer:Information)",
        "Product",
        "Gender",
        rows="index < 240 and index % 7 > 0",
    ),
    "singular": Case("MASS::oats", "Y ~ V * N + (1 | B/V) + (1 | B:N)", "N", rows="index % 11 > 0"),
    "singular slopes": Case(
        "datasets::CO2",
        "uptake ~ Type * Treatment + log(conc / 400) + (log(conc / 400) | Plant)",
        "Type",
    ),
    "empty cell": Case(
        "cake",
        "angle ~ recipe * factor(temp) + (1 | recipe:replicate)",
        "recipe",
        "temp",
        rows="not (recipe == 'B' and temp == 195) and index % 13 > 0",
    ),
    "empty first cell": Case(
        "MASS::oats", "Y ~ V * N + (1 | B/V)", "V", rows="V != 'Golden.rain' or N != '0.0cwt'"
    ),
    "one term": Case(
        "nlme::Machines", "score ~ Machine + (Machine | Worker)", "Machine", rows="index % 5 > 0"
    ),
    "curves": Case(
        "nlme::Milk", "protein ~ Diet * poly(Time, 2) + (1 | Cow)", "Diet", rows="Time < 9"
    ),
}
GENERALISED = {
    "binomial": Case(
        "cbpp",
        "cbind(incidence, size - incidence) ~ period + (1 | herd)",
        "period",
        family="binomial",
    ),
    "binary": Case("MASS::bacteria", "y ~ trt * week + (1 | ID)", "trt", family="binomial"),
    "poisson": Case(
        "MASS::epil",
        "y ~ trt * factor(period) + lbase + offset(log(age)) + (1 | subject)",
        "trt",
        "period",
        family="poisson",
    ),
}

_FIT = """function(formula, data, family) {
    data <- droplevels(data)
    formula <- as.formula(formula, env = environment())
    if (family == "gaussian") {
        control <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10))
        do.call(lmerTest::lmer, list(formula, data, control = control))
    } else {
        control <- lme4::glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
        do.call(lme4::glmer, list(formula, data, family, control = control))
    }
}"""


def data_of(case):
    """Ordered factors are made plain, as lmerTest's degrees of freedom depend on their coding."""
    data = example(case.data).reset_index(drop=True)
    data = data if case.rows is None else data.query(case.rows)
    return data.assign(**{n: data[n].cat.as_unordered() for n in data.select_dtypes("category")})


@cache
def fits(name):
    case = (LINEAR | GENERALISED)[name]
    data = data_of(case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if case.family == "gaussian":
            ours = ms.lmer(case.formula, data)
        else:
            ours = ms.glmer(case.formula, data, case.family)
        return case, ours, call_raw(_FIT, formula=case.formula, data=data, family=case.family)


def assert_close(ours, theirs, floor=1e-9):
    """Each number to a thousandth of its size, and missing in the same places."""
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), 1e-3, floor)
