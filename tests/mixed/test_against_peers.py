"""Each family and residual structure on real data, beside glmmTMB, ordinal and nlme."""

import pytest

import mixshrink as ms
import r_bridge
from tests.mixed.examples import CBPP, example

pytestmark = [
    *(pytest.mark.r(name) for name in ("lme4", "glmmTMB", "ordinal", "nlme", "MASS")),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

SALAMANDERS = ("glmmTMB::Salamanders", "count ~ spp + mined + (1 | site)")
OWLS = (
    "glmmTMB::Owls",
    "SiblingNegotiation ~ FoodTreatment * SexParent + offset(log(BroodSize)) + (1 | Nest)",
)
EPILEPSY = ("glmmTMB::epil2", "y ~ Base * trt + Age + Visit + (Visit | subject)")
TICKS = ("grouseticks", "TICKS ~ YEAR + scale(HEIGHT) + (1 | LOCATION/BROOD)")
SLEEP = ("sleepstudy", "Reaction ~ Days + (Days | Subject)")
HEARING = ("MASS::OME", "cbind(Correct, Trials - Correct) ~ scale(Loud) + Noise + (1 | ID)")
BACTERIA = ("MASS::bacteria", "y ~ trt + I(week > 2) + (1 | ID)")
PETROL = ("nlme::Gasoline", "I(yield / 100) ~ scale(endpoint) + (1 | Sample)")
WINE = ("ordinal::wine", "rating ~ temp + contact + (1 | judge)")
GROWTH = ("nlme::Orthodont", "distance ~ age * Sex")
RATS = ("nlme::BodyWeight", "weight ~ Time * Diet + (Time | Rat)")
MILK = ("nlme::Milk", "protein ~ Diet + ns(Time, 3)")
TREES = ("MASS::Sitka", "size ~ treat * factor(Time)")


def anger():
    table = example("VerbAgg").assign(angry=lambda t: t["r2"] == "Y")
    return table.groupby(["id", "Gender", "btype"], observed=True)["angry"].sum().reset_index()


def chicks():
    return example("datasets::ChickWeight").query("Time in (2, 8, 14, 18, 21)")


def soup():
    return example("ordinal::soup").head(600)


def lectures():
    return example("InstEval").query("dept == '5'")


GENERALISED = [
    *((*case, "negative_binomial", {}) for case in (SALAMANDERS, OWLS, EPILEPSY, TICKS)),
    (*SALAMANDERS, "poisson", {"zero_inflation": "mined"}),
    (*SALAMANDERS, "nbinom2", {"zero_inflation": "spp + mined"}),
    (*OWLS, "poisson", {"zero_inflation": "1"}),
    (*OWLS, "nbinom2", {"zero_inflation": "FoodTreatment"}),
    (*EPILEPSY, "poisson", {"zero_inflation": "1"}),
    (*TICKS, "nbinom2", {"zero_inflation": "1"}),
    ("Arabidopsis", "total.fruits ~ nutrient + (1 | popu)", "nbinom2", {"zero_inflation": "amd"}),
    ("cbpp", CBPP, "binomial", {"zero_inflation": "1"}),
    ("datasets::Theoph", "conc ~ ns(Time, 3) + (1 | Subject)", "gamma", {"zero_inflation": "1"}),
    *((*SLEEP, "gamma", {"link": link}) for link in ("log", "identity")),
    ("nlme::Oats", "yield ~ nitro + (1 | Block/Variety)", "Gamma(link = 'inverse')", {}),
    ("nlme::Soybean", "weight ~ poly(Time, 2) + Variety + (1 | Plot)", "gamma", {}),
    ("Penicillin", "diameter ~ (1 | plate) + (1 | sample)", "gamma", {}),
    *((*PETROL, "beta", {"link": link}) for link in ("logit", "cloglog")),
    ("nlme::Milk", "I(protein / 100) ~ Diet + log(Time) + (log(Time) | Cow)", "beta", {}),
    ("nlme::Machines", "I(score / 100) ~ Machine + (1 | Worker/Machine)", "beta", {}),
    ("cbpp", CBPP, "beta_binomial", {}),
    (*HEARING, "beta_binomial", {}),
    (anger, "cbind(angry, 8 - angry) ~ Gender + btype + (1 | id)", "betabinomial", {}),
    *(("cbpp", CBPP, "binomial", {"link": link}) for link in ("probit", "cloglog", "log")),
    (*BACTERIA, 'binomial(link="probit")', {}),
    (*HEARING, "binomial", {"link": "cloglog"}),
    ("MASS::epil", "y ~ lbase + trt + (1 | subject)", "poisson", {"link": "sqrt"}),
    ("nlme::Ovary", "follicles ~ sin(2 * pi * Time) + (1 | Mare)", "poisson", {"link": "identity"}),
    *((*WINE, "ordinal", {"link": link}) for link in ("logit", "probit", "cloglog")),
    (*WINE, "ordinal", {"n_agq": 10}),
    (soup, "SURENESS ~ PROD + (PROD | RESP)", "ordinal", {"link": "probit"}),
    ("nlme::ergoStool", "effort ~ Type + (1 | Subject)", "ordinal", {}),
    (lectures, "y ~ service + (1 | d)", "ordinal", {}),
]
LINEAR = [
    (*SLEEP, {"correlation": "ar1(Days | Subject)"}),
    (*RATS, {"correlation": "ar1(Time | Rat)", "variance_by": "Diet"}),
    (*MILK, {"correlation": "ar1(Time | Cow)", "reml": False}),
    (
        "nlme::Ovary",
        "follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time) + (sin(2 * pi * Time) || Mare)",
        {"correlation": "ar1(Time | Mare)"},
    ),
    ("nlme::Oats", "yield ~ nitro + (1 | Block)", {"correlation": "exchangeable(Block/Variety)"}),
    (*GROWTH, {"correlation": "exchangeable(Subject)", "variance_by": "Sex"}),
    (*MILK, {"correlation": "exchangeable(Cow)", "weights": "Time"}),
    (*GROWTH, {"correlation": "unstructured(age | Subject)"}),
    (*GROWTH, {"correlation": "unstructured(age | Subject)", "variance_by": "Sex", "reml": False}),
    (*TREES, {"correlation": "unstructured(Time | tree)"}),
    (chicks, "weight ~ Diet * factor(Time)", {"correlation": "unstructured(Time | Chick)"}),
    (*GROWTH, {"variance_by": "Sex"}),
    (*RATS, {"variance_by": "Diet", "reml": False}),
    ("nlme::Machines", "score ~ Machine + (1 | Worker/Machine)", {"variance_by": "Machine"}),
]


def rows_of(source):
    return source() if callable(source) else example(source)


def assert_validates(fit):
    report = r_bridge.validate(fit)
    assert fit.converged
    assert report.verdict in ("agree", "better"), report.summary()


@pytest.mark.parametrize(("source", "formula", "family", "options"), GENERALISED)
def test_families(source, formula, family, options):
    assert_validates(ms.glmer(formula, rows_of(source), family, **options))


@pytest.mark.parametrize(("source", "formula", "options"), LINEAR)
def test_residual_structures(source, formula, options):
    assert_validates(ms.lmer(formula, rows_of(source), **options))
