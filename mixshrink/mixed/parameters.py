"""A model's parameters as people report them, from the solvers' scale."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.labels import spelt
from mixshrink.mixed.families.zero_inflation import PREFIX
from mixshrink.mixed.inference import Inference, wald_table
from mixshrink.mixed.model import MixedModel
from mixshrink.numerics.arrays import Floats


def reported(
    model: MixedModel, beta: Floats, roots: Sequence[Floats], sigma: Any, extras: Floats
) -> list[tuple[str, Any]]:
    """Fixed effects, standard deviations and correlations, and then the residuals' or family's.

    For a batch of plain linear fits, each is the last axis of `beta` and the first of the others.
    """
    beta = model.matrices.fixed_basis @ beta
    found = list(zip(model.design.names, beta, strict=True))[model.problem.shown]
    terms = [(g.name, design.names) for g in model.groupings for design in g.designs]
    for (group, names), basis, root in zip(terms, model.bases, roots, strict=True):
        rows = np.moveaxis(basis @ root, -2, 0)
        sds = np.linalg.norm(rows, axis=-1)
        found += [
            (f"sd({name} | {group})", sigma * sd) for name, sd in zip(names, sds, strict=True)
        ]
        for i, k in combinations(range(len(names)), 2):
            scale = sds[i] * sds[k]
            correlation = np.sum(rows[i] * rows[k], axis=-1) / np.where(scale, scale, np.nan)
            found.append((f"cor({names[i]}, {names[k]} | {group})", np.clip(correlation, -1, 1)))
    if model.family is not None:
        return found + list(model.family.at(extras).reported(beta[:1].sum()).items())
    if (spreads := residual_sd(model, sigma, extras)) is None:
        found.append(("sigma", sigma))
    else:
        pairs = zip(titles(spreads.index), spreads, strict=True)
        found += [(f"sigma({name})", sd) for name, sd in pairs]
    rho = residual_correlation(model, extras)
    if isinstance(rho, pd.DataFrame):
        visits = spelt(rho.index)
        cells = combinations(range(len(rho)), 2)
        return found + [(f"rho({visits[i]}, {visits[k]})", rho.iat[i, k]) for i, k in cells]
    return found if rho is None else [*found, ("rho", rho)]


def titles(index: pd.Index) -> list[str]:
    levels = [spelt(index.get_level_values(j)) for j in range(index.nlevels)]
    return [", ".join(parts) for parts in zip(*levels, strict=True)]


def residual_sd(model: MixedModel, sigma: float, extras: Floats) -> pd.Series | None:
    """By visit, by stratum, or by both. None if all rows share one."""
    if (structure := model.structure) is None:
        return None
    residuals, parts = structure.residuals.at(extras), []
    if structure.strata is not None:
        parts.append(pd.Series(residuals.ratios, structure.strata.labels))
    if structure.visits is not None:
        variance = residuals.correlation.variance(np.arange(float(structure.visits.count)))
        parts.append(pd.Series(np.sqrt(variance), structure.visits.labels))
    if len(parts) == 2:
        index = pd.MultiIndex.from_product([part.index for part in parts])
        parts = [pd.Series(np.outer(*parts).ravel(), index)]
    return (sigma * parts[0]).rename("sd") if parts else None


def residual_correlation(model: MixedModel, extras: Floats) -> float | pd.DataFrame | None:
    if (structure := model.structure) is None:
        return None
    found, visits = structure.residuals.at(extras).correlation.reported, structure.visits
    return found if visits is None else pd.DataFrame(found, visits.labels, visits.labels)


def of_family(fit: Inference) -> pd.Series:
    """The dispersion, the thresholds and the coefficients of zero inflation."""
    intercept = fit.estimates.fixef.iloc[:1].sum()
    found = {} if fit.family is None else fit.family.reported(intercept)
    return pd.Series(found, dtype=float, name="estimate")


def of_zero_inflation(table: Any) -> Any:
    """Those rows of `of_family` or `family_table`, under their own names."""
    own = table.loc[np.array([name.startswith(PREFIX) for name in table.index], bool)]
    return own.rename(index=lambda name: name.removeprefix(PREFIX))


def family_table(fit: Inference, level: float) -> pd.DataFrame:
    """The same with Wald intervals. That of the dispersion is made on the log scale."""
    estimate, fixef, family = of_family(fit), fit.estimates.fixef.to_numpy(), fit.family
    logged = (estimate.index == "dispersion") & (fit.model.problem.family != "ordinal")

    def working(values: Floats) -> Floats:
        assert family is not None
        beta, extras = np.split(values, [len(fixef)])
        found = np.array(list(family.at(extras).reported(beta[:1].sum()).values()))
        return np.log(found, out=found, where=logged)

    sd, here = np.empty(0), np.r_[fixef, fit.extras]
    with np.errstate(all="ignore"):
        if len(estimate):
            covariance = fit.estimates.joint
            covariance = fit.estimates.vcov.to_numpy() if covariance is None else covariance
            steps = 1e-5 * np.eye(len(here))
            slopes = np.array([working(here + h) - working(here - h) for h in steps]).T / 2e-5
            sd = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))
            sd[np.isinf(estimate)] = np.nan
        table = wald_table(estimate, sd, np.full(len(sd), np.inf), level).drop(columns="df")
        reach = np.exp(table["upper"] - estimate)
        own = {"sd": sd * estimate, "lower": estimate / reach, "upper": estimate * reach}
        table.loc[logged] = table.assign(**own, statistic=np.nan, p=np.nan).loc[logged]
    return table
