"""A mixed fit in words and tables."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixshrink.mixed.families import LINKS
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats
from mixshrink.results.summary import Summary, wrapped

_CORRELATIONS_SHOWN = 12


def one_line(formula: str) -> str:
    return " ".join(formula.split())


def random_effects(
    modes: dict[str, pd.DataFrame], sds: dict[str, pd.DataFrame], level: float
) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {"group": group, "level": table.index.astype(object), "effect": effect}
            | {"estimate": table.iloc[:, j].to_numpy(), "sd": sds[group].iloc[:, j].to_numpy()}
        )
        for group, table in modes.items()
        for j, effect in enumerate(table.columns)
    ]
    table = pd.concat(parts, ignore_index=True)
    reach = ndtri((1 + level) / 2) * table["sd"]
    return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)


def variances(fit: Inference) -> pd.DataFrame:
    """A row for each variance and each covariance, with its sd or its correlation."""
    rows: list[tuple[object, ...]] = []
    for grouping in fit.model.groupings:
        group, names = grouping.name, grouping.effects
        covariance = fit.estimates.varcorr[group].to_numpy()
        for span in grouping.spans:
            members = range(span.start, span.stop)
            rows += [(group, names[i], None, covariance[i, i], np.nan) for i in members]
            rows += [
                (group, names[i], names[k], covariance[i, k], _correlation(covariance)[i, k])
                for i, k in combinations(members, 2)
            ]
    rows += [("Residual", None, None, fit.estimates.sigma**2, np.nan)] * (
        fit.model.problem.family == "gaussian"
    )
    table = pd.DataFrame(rows, columns=["group", "effect", "with", "variance", "correlation"])
    table.insert(4, "sd", np.sqrt(table["variance"].where(table["with"].isna())))
    return table


def summarise(fit: Inference, engine: str, notes: Sequence[str]) -> Summary:
    quartiles = np.quantile(fit.scaled_residuals, [0, 0.25, 0.5, 0.75, 1])
    residuals = [["Min", "1Q", "Median", "3Q", "Max"], [f"{q:.4f}" for q in quartiles]]
    warning = [] if fit.estimates.converged else ["Warning: the fit did not converge."]
    sections = [
        _heading(fit.model.problem, engine),
        _criteria(fit),
        ["Scaled residuals:", *_aligned(residuals, 0)],
        _random_part(fit),
        _fixed_part(fit),
        _correlations(fit.estimates.vcov),
        [wrapped(note) for note in (*warning, *notes)],
    ]
    return Summary("\n\n".join("\n".join(lines) for lines in sections if lines))


def _heading(problem: Specification, engine: str) -> list[str]:
    formula, engine = f"Formula: {one_line(problem.formula)}", f"[{engine}]"
    if problem.family == "gaussian":
        method = "REML" if problem.reml else "maximum likelihood"
        return [f"Linear mixed model fit by {method} {engine}", formula]
    method = "Laplace" if problem.n_agq == 1 else f"adaptive quadrature, {problem.n_agq} nodes"
    title = f"Generalised linear mixed model fit by maximum likelihood ({method}) {engine}"
    return [title, f" Family: {problem.family} ({LINKS[problem.family]})", formula]


def _criteria(fit: Inference) -> list[str]:
    _, aic, bic, loglik = fit.estimates.criteria(fit.model.problem)
    values = [f"{value:.1f}" for value in (aic, bic, loglik, -2 * loglik)]
    return _aligned(
        [
            ["AIC", "BIC", "logLik", "REML criterion" if fit.model.problem.reml else "deviance"],
            values,
        ],
        0,
    )


def _random_part(fit: Inference) -> list[str]:
    rows = []
    for grouping in fit.model.groupings:
        covariance = fit.estimates.varcorr[grouping.name].to_numpy()
        correlation = _correlation(covariance)
        for span in grouping.spans:
            for i in range(span.start, span.stop):
                within = [
                    f"{r:.2f}" if np.isfinite(r) else "" for r in correlation[i, span.start : i]
                ]
                group = "" if i else grouping.name
                rows.append([group, grouping.effects[i], *_spread(covariance[i, i]), *within])
    if fit.model.problem.family == "gaussian":
        rows.append(["Residual", "", *_spread(fit.estimates.sigma**2)])
    header = ["Groups", "Name", "Variance", "Std.Dev.", "Corr"][: max(map(len, rows))]
    groups = "; ".join(f"{name}, {len(table):,}" for name, table in fit.estimates.ranef.items())
    counts = f"Number of obs: {len(fit.model.problem.data):,}, groups: {groups}"
    icc = "Intraclass correlation: " + "; ".join(f"{g}, {v:.3f}" for g, v in fit.icc().items())
    return ["Random effects:", *_aligned([header, *rows], 2), counts, icc]


def _spread(variance: float) -> list[str]:
    return [_figure(variance), _figure(np.sqrt(variance))]


def _fixed_part(fit: Inference) -> list[str]:
    table, linear = fit.coefficients(0.95), fit.model.problem.family == "gaussian"
    if table.empty:
        return ["No fixed effects."]
    tests = ["df", "t value", "Pr(>|t|)"] if linear else ["z value", "Pr(>|z|)"]
    rows = [["", "Estimate", "Std. Error", *tests]]
    for name, row in table.iterrows():
        p = "<2e-16" if row["p"] < 2e-16 else f"{row['p']:#.3g}"
        df = [f"{row['df']:.1f}"] * linear
        sizes = [_figure(row["estimate"]), _figure(row["sd"])]
        rows.append([str(name), *sizes, *df, f"{row['statistic']:.3f}", p])
    return [f"Fixed effects{' (Satterthwaite df)' * linear}:", *_aligned(rows, 1)]


def _correlations(vcov: pd.DataFrame) -> list[str]:
    if not 1 < len(vcov) <= _CORRELATIONS_SHOWN:
        return []
    names, correlation = list(vcov.index), _correlation(vcov.to_numpy())
    rows = [[name, *(f"{r:.3f}" for r in correlation[i, :i])] for i, name in enumerate(names)]
    short = [name if len(name) <= 11 else f"{name[:6]}…{name[-4:]}" for name in names[:-1]]
    return ["Correlation of fixed effects:", *_aligned([["", *short], *rows[1:]], 1)]


def _correlation(covariance: Floats) -> Floats:
    sd = np.sqrt(covariance.diagonal())
    sd = np.where(sd > 0, sd, np.nan)
    return covariance / sd / sd[:, None]


def _figure(value: float) -> str:
    return f"{value:#.6g}".removesuffix(".") if value else "0"


def _aligned(rows: Sequence[Sequence[str]], labels: int) -> list[str]:
    """Rows as lines. The first `labels` columns are set to the left, and the rest to the right."""
    count = max(map(len, rows))
    widths = [max(len(row[j]) for row in rows if j < len(row)) for j in range(count)]
    return [
        " "
        + "  ".join(
            cell.ljust(widths[j]) if j < labels else cell.rjust(widths[j])
            for j, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]
