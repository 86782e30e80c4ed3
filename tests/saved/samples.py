"""A sample of each kind of saved fit, and the answers that it gave when it was saved.

`python -m tests.saved.samples` writes any sample that is missing. It never rewrites one: the files
stand for what users have saved, and every later release must open them.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mixshrink as ms
from mixshrink.core.linear import NormalPrior
from mixshrink.data.roles import Roles
from mixshrink.evaluate.external import ExternalStudent
from mixshrink.methods import METHODS, by_name, kinds_of
from mixshrink.storage.schema import VERSION

FOLDER = Path(__file__).parent / f"version_{VERSION}"
ROLES = {
    "measurements": {"value": "y"},
    "proportions": {"successes": "hits", "trials": "tries"},
    "rates": {"count": "hits"},
    "estimates": {"estimate": "y", "se": "se"},
}


def table():
    """Made from arithmetic, so that it is the same under every version of NumPy."""
    unit, day = np.divmod(np.arange(96), 8)
    noise = np.sin(np.arange(96) ** 2)
    y = 2 * np.sin(3 * unit) + 0.3 * day * np.cos(unit) + noise * (1 + unit % 3)
    return pd.DataFrame(
        {
            "id": [f"{u:03}" for u in unit],
            "day": day,
            "date": pd.Timestamp("2024-01-28") + pd.to_timedelta(day, "D"),
            "size": unit % 5,
            "side": np.where(noise > 0, "left", "right"),
            "y": y,
            "se": 1.0 + unit % 4,
            "hits": np.clip(3 + y, 0, 9).astype(int),
            "tries": 10 + unit,
            "won": (y > 0).astype(int),
            "moment": day + (1 + noise) / 3,
            "rain": np.maximum(y, 0) ** 3,
            "a": np.maximum(y + np.cos(np.arange(96) ** 2), 0) ** 3,
            "b": np.maximum(y - np.cos(np.arange(96) ** 3), 0) ** 3,
        }
    )


def clumps(data):
    return data["hits"] ** 2


def as_from_metafor(fit):
    """What the R bridge makes of a model with t intervals."""
    own = fit.posterior
    posterior = ExternalStudent(
        mean=own.mean,
        sd=own.sd,
        prior=NormalPrior(0.0, 1.0),
        prior_variance=1.0,
        coefficients=np.zeros(1),
        covariance=np.eye(1),
        centre=np.zeros(len(own.mean)),
        df=11.0,
    )
    return ms.Fit(
        "metafor::rma",
        None,
        fit.units,
        posterior,
        Roles.of({"unit": "id"} | ROLES["estimates"]),
        0.9,
    )


def makers():
    """Each sample's name, and how to make it."""
    data, made = table(), {}

    def shrink(method, kind="estimates", **more):
        return lambda: ms.shrink(data, unit="id", method=method, **ROLES[kind], **more)

    for name in METHODS:
        made[name] = shrink(name, next(kind for kind in ROLES if kind in kinds_of(by_name(name))))
    for name in (
        "horseshoe",
        "flat",
        "point_exponential",
        "generalized_binary",
        "unimodal",
        "normal_scale_mixture",
    ):
        made[f"ebnm_{name}"] = shrink(f"ebnm_{name}")
    for name in ("arms", "npml", "mixed", "efron_morris", "kleinman"):
        made |= {f"{name}_{kind}": shrink(name, kind) for kind in ("proportions", "rates")}
    for name in ("morris", "morris_by_precision", "arms_by_precision"):
        made[f"{name}_covariates"] = shrink(name, covariates="scale(size)")
    made["double_inverse_gamma"] = shrink(ms.Double("inverse_gamma"), "measurements")
    made["hierarchical_own"] = shrink(ms.Hierarchical("own", chains=2, draws=400), "measurements")
    amounts = {"data": data, "unit": "id", "value": "rain"}
    made["double_skewed"] = lambda: ms.shrink(**amounts)
    made["mixed_skewed"] = lambda: ms.shrink(**amounts, method="mixed")
    clumped = {"data": data.assign(hits=clumps), "unit": "id", "count": "hits"}
    made["gamma_poisson_overdispersed"] = lambda: ms.shrink(**clumped)
    made["mixed_overdispersed_covariates"] = lambda: ms.shrink(**clumped, covariates="size")
    made["ebnm_groups"] = lambda: ms.ebnm(data["y"], data["se"] / 2, groups=data["side"])
    made["ebnm_ash_t"] = shrink("ebnm_ash", df=4)
    made["james_stein_exact"] = shrink(ms.JamesStein(back_transform="exact"), "proportions")
    made["lmer"] = lambda: ms.lmer("y ~ poly(day, 2) + side + (day | id)", data)
    made["glmer"] = lambda: ms.glmer(
        "cbind(hits, tries - hits) ~ (1 | id) + (1 | day)", data, "binomial"
    )
    for family, response, more in (
        ("negative_binomial", "I(hits^2)", {"zero_inflation": "size"}),
        ("gamma", "exp(y / 3)", {}),
        ("beta", "I((y + 9) / 20)", {"link": "probit"}),
        ("beta_binomial", "cbind(hits^2, 81 - hits^2)", {}),
        ("ordinal", "hits", {}),
    ):
        made[f"glmer_{family}"] = partial(
            ms.glmer, f"{response} ~ ns(day, 2) + (1 | id)", data, family, **more
        )
    made["lmer_ar1"] = partial(
        ms.lmer, "y ~ day + (1 | id)", data, correlation="ar1(day | id)", variance_by="side"
    )
    made["lmer_unstructured"] = partial(
        ms.lmer, "y ~ day", data, correlation="unstructured(day | id)"
    )
    models = ms.likelihoods
    for model in (
        models.Normal("y"),
        models.Linear("y", "day"),
        models.Logistic("won"),
        models.Multinomial("side"),
        models.AR1("y"),
        models.SelfExciting("moment"),
    ):
        time = None if isinstance(model, models.SelfExciting) else "date"
        made[f"fit_arms_{type(model).__name__.lower()}"] = lambda model=model, time=time: (
            ms.fit_arms(data, unit="id", time=time, likelihood=model)
        )
    for family in ("gamma0", "normal"):
        made[f"ensemble_{family}"] = lambda family=family: ms.fit_ensemble(
            data, "rain", ["a", "b"], "id", "date", family, window=5, lag=1
        )
    panel = partial(ms.forecast, data, unit="id", time="date")
    made["forecast"] = partial(panel, value="y", covariates="side", season=4)
    made["forecast_proportions"] = partial(panel, successes="hits", trials="tries")
    made["backtest"] = lambda: made["ensemble_gamma0"]().backtest()
    made["factors"] = lambda: ms.fit_factors(data.pivot(index="id", columns="day", values="y"))
    made["comparison"] = lambda: ms.compare(data, unit="id", value="y", methods=["mle", "double"])
    made["metafor_student"] = lambda: as_from_metafor(shrink("morris")())
    return made


def answers(fit):
    """What a user would ask of the fit, as named columns of numbers."""
    data = table()
    if isinstance(fit, ms.Fit):
        tables = [fit.table.head(12)]
        if getattr(fit, "groups", None) is None:
            tables.append(fit.predict(data.head(16).assign(id=lambda rows: "new" + rows["id"])))
    elif isinstance(fit, ms.MixedFit):
        effects, predicted = fit.ranef.get("id", pd.DataFrame()), fit.predict(data.head(9))
        predicted = predicted.to_frame("y") if predicted.ndim == 1 else predicted
        tables = [fit.coefficients(), effects, predicted, fit.family_parameters()]
    elif isinstance(fit, ms.ArmsFit):
        tables = [fit.atoms, fit.expect()]
    elif isinstance(fit, ms.ForecastFit):
        tables = [fit.table, fit.predict({"id": ["003", "003", "new"], "side": "left"})]
    elif isinstance(fit, ms.EnsembleFit):
        tables = [fit.windows, fit.scores(), fit.predict(data.tail(2))]
    elif isinstance(fit, ms.FactorFit):
        tables = [fit.fitted, fit.loadings_sd]
    else:
        tables = [fit.scores() if isinstance(fit, ms.Backtest) else fit.table]
    return {
        f"{i} {name}": [float(f"{value:.9g}") for value in column]
        for i, found in enumerate(tables)
        for name, column in found.select_dtypes("number").items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, make in makers().items():
        if not (path := FOLDER / f"{name}.fit").exists():
            fit = make()
            path.with_suffix(".json").write_text(json.dumps(answers(fit)) + "\n")
            fit.save(path)
