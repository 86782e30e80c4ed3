"""Shrinkage and repeated-measures prediction: a table goes in, shrunk estimates come out.

>>> import mixshrink as ms
>>> batting = ms.datasets.load("baseball_1970")
>>> fit = ms.shrink(batting, unit="player", successes="hits", trials="at_bats", method="arms")
>>> round(float(fit.estimate.iloc[0]), 3)
0.344
"""

from importlib import import_module as _import_module
from typing import Any as _Any

__version__ = "0.1.0"

# Every public name and the module that defines it. Each is imported on first use.
_HOMES = {
    "shrink": "api",
    "load": "api",
    "compare": "evaluate.compare",
    "Comparison": "evaluate.comparison",
    "ebnm": "normal_means",
    "NormalMeansFit": "normal_means",
    "lmer": "mixed",
    "glmer": "mixed",
    "MixedFit": "mixed",
    "forecast": "dynamic",
    "ForecastFit": "dynamic",
    "fit_arms": "arms",
    "ArmsFit": "arms",
    "fit_ensemble": "ensemble",
    "EnsembleFit": "ensemble",
    "Backtest": "forecasting.backtest",
    "fit_factors": "factors",
    "FactorFit": "factors",
    "shrink_facets": "linear.facets",
    "read_table": "io",
    "lengthen": "data.wide",
    "Fit": "core.fit",
    "Estimator": "core.estimator",
    "Posterior": "core.posterior",
    "LinearPosterior": "core.linear",
    "Measurements": "core.units",
    "Estimates": "core.units",
    "Proportions": "core.units",
    "Rates": "core.units",
    "MLE": "linear.baselines",
    "Mean": "linear.baselines",
    "JamesStein": "linear.james_stein",
    "MSS": "linear.mss",
    "EfronMorris": "linear.efron_morris",
    "Double": "linear.double",
    "Morris": "linear.morris",
    "Kleinman": "linear.kleinman",
    "Ridge": "linear.ridge",
    "Hierarchical": "linear.hierarchical",
    "Mixed": "mixed",
    "BetaBinomial": "counts.beta_binomial",
    "GammaPoisson": "counts.gamma_poisson",
    "Robbins": "counts.robbins",
    "NPML": "counts.npml",
    "NPEB": "normal_means.npeb",
    "ARMS": "arms",
    "EBNM": "normal_means",
    "Auto": "evaluate.auto",
    "MixshrinkError": "errors",
    "InputError": "errors",
    "MixshrinkWarning": "errors",
}
_MODULES = ("datasets", "likelihoods", "priors", "scores")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
