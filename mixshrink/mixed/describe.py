"""A mixed fit in words and tables."""

import textwrap
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixshrink.data.labels import spelt
from mixshrink.mixed import parameters
from mixshrink.mixed.families import FAMILIES
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.arrays import Floats
from mixshrink.results.summary import Summary, wrapped

_CORRELATIONS_SHOWN = 12
_TERMINAL = 80


def one_line(formula: str) -> str:
    return " ".join(formula.split())


def options_of(problem: Specification) -> dict[str, str]:
    """The formulas beside the main one."""
    given = {
        "zero inflation": problem.zero_inflation,
        "correlation": problem.correlation,
        "variance by": problem.variance_by,
    }
    return {name: one_line(text) for name, text in given.items() if text is not None}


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
    if not parts:
        return pd.DataFrame(
            columns=["group", "level", "effect", "estimate", "sd", "lower", "upper"]
        )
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
    rows += [("Residual", name or None, None, sd**2, np.nan) for name, sd in _residual_sds(fit)]
    rho = parameters.residual_correlation(fit.model, fit.extras)
    if isinstance(rho, pd.DataFrame):
        visits, pairs = spelt(rho.index), combinations(range(len(rho)), 2)
        rows += [("Residual", visits[i], visits[k], np.nan, rho.iat[i, k]) for i, k in pairs]
    elif rho is not None:
        rows.append(("Residual", None, fit.model.problem.correlation, np.nan, rho))
    table = pd.DataFrame(rows, columns=["group", "effect", "with", "variance", "correlation"])
    table.insert(4, "sd", np.sqrt(table["variance"].where(table["with"].isna())))
    return table


def _residual_sds(fit: Inference) -> list[tuple[str, float]]:
    if fit.family is not None:
        return []
    sds = parameters.residual_sd(fit.model, fit.estimates.sigma, fit.extras)
    if sds is None:
        return [("", fit.estimates.sigma)]
    return list(zip(parameters.titles(sds.index), sds, strict=True))


def summarise(fit: Inference, engine: str, notes: Sequence[str]) -> Summary:
    quartiles = np.nanquantile(fit.pearson_residuals, [0, 0.25, 0.5, 0.75, 1])
    residuals = [["Min", "1Q", "Median", "3Q", "Max"], [f"{q:.4f}" for q in quartiles]]
    warning = [] if fit.estimates.converged else ["Warning: the fit did not converge."]
    sections = [
        _heading(fit.model.problem, engine),
        _criteria(fit),
        ["Scaled residuals:", *_aligned(residuals, 0)],
        _random_part(fit),
        _residual_correlation(fit),
        _fixed_part(fit),
        *_family_parts(fit),
        _correlations(fit.estimates.vcov.iloc[fit.model.problem.shown, fit.model.problem.shown]),
        [wrapped(note) for note in (*warning, *notes, *_monte_carlo(fit))],
    ]
    return Summary("\n\n".join("\n".join(lines) for lines in sections if lines))


def _heading(problem: Specification, engine: str) -> list[str]:
    formula, engine = f"Formula: {one_line(problem.formula)}", f"[{engine}]"
    options = [f"{name.capitalize()}: {text}" for name, text in options_of(problem).items()]
    if problem.is_linear:
        method = "REML" if problem.reml else "maximum likelihood"
        return [f"Linear mixed model fit by {method} {engine}", formula, *options]
    method = "Laplace" if problem.n_agq == 1 else f"adaptive quadrature, {problem.n_agq} nodes"
    title = f"Generalised linear mixed model fit by maximum likelihood ({method}) {engine}"
    return [title, f" Family: {problem.family} ({problem.link_name})", formula, *options]


def _monte_carlo(fit: Inference) -> list[str]:
    if (solver := fit.iterative) is None:
        return []
    of_loglik, of_sds = solver.logdet_correction[1] / 2, 50 * solver.precise_blocks.error
    return [
        f"The log-likelihood has a Monte Carlo standard error of {of_loglik:.1g}, and a typical "
        f"conditional standard deviation one of {of_sds:.1g}%."
    ]


def _criteria(fit: Inference) -> list[str]:
    _, aic, bic, loglik = fit.criteria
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
    for i, (name, sd) in enumerate(_residual_sds(fit)):
        rows.append(["" if i else "Residual", name, *_spread(sd**2)])
    header = ["Groups", "Name", "Variance", "Std.Dev.", "Corr"][: max(map(len, rows))]
    units = [fit.model.structure.units] if fit.model.structure else []
    sizes = {levels.name: levels.count for levels in (*fit.model.groupings, *units) if levels}
    groups = "; ".join(f"{name}, {count:,}" for name, count in sizes.items())
    counts = f"Number of obs: {len(fit.model.problem.data):,}" + f", groups: {groups}" * bool(sizes)
    if not fit.model.groupings:
        return ["Variances:", *_aligned([header, *rows], 2), counts]
    icc = "Intraclass correlation: " + "; ".join(f"{g}, {v:.3f}" for g, v in fit.icc().items())
    return ["Random effects:", *_aligned([header, *rows], 2), counts, icc]


def _spread(variance: float) -> list[str]:
    return [_figure(variance), _figure(np.sqrt(variance))]


def _residual_correlation(fit: Inference) -> list[str]:
    rho = parameters.residual_correlation(fit.model, fit.extras)
    if isinstance(rho, pd.DataFrame):
        return ["Correlation of residuals:", *_triangle(spelt(rho.index), rho.to_numpy())]
    within = fit.model.problem.formulas.within
    if rho is None or within is None:
        return []
    apart = f" one unit of {within.time.title} apart" if within.time else ""
    return [f"Correlation of residuals{apart}, within {within.unit.name}: {rho:.4f}"]


def _fixed_part(fit: Inference) -> list[str]:
    table = fit.coefficients(0.95)
    if table.empty:
        return ["No fixed effects."]
    return [f"Fixed effects{' (Satterthwaite df)' * (fit.family is None)}:", *_tests(table)]


def _family_parts(fit: Inference) -> list[list[str]]:
    table, problem = parameters.family_table(fit, 0.95), fit.model.problem
    if table.empty:
        return []
    if problem.family == "ordinal":
        return [["Thresholds:", *_tests(table, tested=False)]]
    parts, dispersion = [], FAMILIES[problem.family].dispersion
    if dispersion is not None:
        estimate, _, lower, upper = table.iloc[0, :4]
        interval = f" (95% interval {lower:.4g} to {upper:.4g})" * bool(np.isfinite(upper))
        parts.append([f"Dispersion, {dispersion.symbol}: {estimate:.5g}{interval}"])
    if len(zero := parameters.of_zero_inflation(table)):
        parts.append(["Zero inflation (logit):", *_tests(zero)])
    return parts


def _tests(table: pd.DataFrame, tested: bool = True) -> list[str]:
    linear = "df" in table and np.isfinite(table["df"]).all()
    tests = ["df", "t value", "Pr(>|t|)"] if linear else ["z value", "Pr(>|z|)"]
    rows = [["", "Estimate", "Std. Error", *tests]]
    for name, row in table.iterrows():
        p = "<2e-16" if row["p"] < 2e-16 else f"{row['p']:#.3g}"
        df = [f"{row['df']:.1f}"] if linear else []
        sizes = [_figure(row["estimate"]), _figure(row["sd"])]
        rows.append([str(name), *sizes, *df, f"{row['statistic']:.3f}", p])
    return _within_terminal([row if tested else row[:3] for row in rows])


def _within_terminal(rows: Sequence[Sequence[str]]) -> list[str]:
    """A name that would push its numbers off the line stands above them."""
    room = max(_TERMINAL - max(map(len, _aligned([["", *row[1:]] for row in rows], 1))), 12)
    fitted = _aligned([[name * (len(name) <= room), *rest] for name, *rest in rows], 1)
    lines = []
    for (name, *_), line in zip(rows, fitted, strict=True):
        if len(name) > room:
            lines += textwrap.wrap(name, _TERMINAL, initial_indent=" ", subsequent_indent="   ")
        lines.append(line)
    return lines


def _correlations(vcov: pd.DataFrame) -> list[str]:
    if len(vcov) < 2:
        return []
    if len(vcov) <= _CORRELATIONS_SHOWN:
        lines = _triangle(list(vcov.index), _correlation(vcov.to_numpy()))
        if max(map(len, lines)) <= _TERMINAL:
            return ["Correlation of fixed effects:", *lines]
    return [
        f"The correlations of the {len(vcov)} fixed effects are left out. They follow from vcov."
    ]


def _triangle(names: list[str], correlation: Floats) -> list[str]:
    rows = [[name, *(f"{r:.3f}" for r in correlation[i, :i])] for i, name in enumerate(names)]
    short = [name if len(name) <= 11 else f"{name[:6]}…{name[-4:]}" for name in names[:-1]]
    return _aligned([["", *short], *rows[1:]], 1)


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
