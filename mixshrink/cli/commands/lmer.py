"""`mixshrink lmer`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixshrink.cli.effects import Effects
from mixshrink.cli.messages import say, show
from mixshrink.cli.options import File, Level, Output, Reading, Save, Wide, flag, split_names
from mixshrink.cli.pictures import check_picture
from mixshrink.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mixshrink.mixed import MixedFit
    from mixshrink.mixed.formulas import Formulas
    from mixshrink.mixed.reporting.checks import ResidualChecks

_FAMILIES = "gaussian, binomial, beta_binomial, poisson, negative_binomial, gamma, beta or ordinal."
_CORRELATIONS = "ar1(time | unit), exchangeable(unit) or unstructured(visit | unit)."
_TABLES = (
    *("summary", "fixed", "anova", "means", "comparisons", "random", "variances", "profile"),
    *("checks", "fitted"),
)


def command(
    file: File,
    formula: Annotated[
        str,
        typer.Argument(metavar="FORMULA", help="As in lme4, such as 'y ~ x + (x | group)'."),
    ],
    output: Output,
    reading: Reading,
    effects: Effects,
    wide: Wide = None,
    reml: Annotated[
        bool, flag("Fit by REML, or by maximum likelihood.", None, None, "--reml/--ml")
    ] = True,
    weights: Annotated[str | None, flag("Each row's weight.", "COL")] = None,
    family: Annotated[str, flag(_FAMILIES, "NAME")] = "gaussian",
    link: Annotated[str | None, flag("Such as probit, cloglog or identity.", "NAME")] = None,
    zero_inflation: Annotated[
        str | None, flag("What the chance of an excess zero depends on, or 1.", "TERMS")
    ] = None,
    correlation: Annotated[str | None, flag(_CORRELATIONS, "FORM")] = None,
    variance_by: Annotated[str | None, flag("A residual variance for each level.", "COL")] = None,
    n_agq: Annotated[int, flag("Quadrature nodes, for any family but gaussian.", "N")] = 1,
    engine: Annotated[str, flag("native or statsmodels.", "NAME")] = "native",
    table: Annotated[str | None, flag(f"One of {', '.join(_TABLES)}.", "NAME", "Output")] = None,
    level: Level = 0.95,
    save: Save = None,
    plot: Annotated[
        Path | None,
        flag(
            "Draw the random effects, or the means or checks, to a .png, .svg or .pdf.",
            "FILE",
            "Output",
        ),
    ] = None,
    report: Annotated[
        Path | None, flag("Write an HTML page of tests, effects and checks.", "FILE", "Output")
    ] = None,
) -> None:
    """Fit a mixed model.

    A terminal gets the summary. A pipe or a file gets the table of fixed effects, or the one that
    --table names. --report writes a page of the tests, effects and checks.
    """
    from mixshrink.data.columns import check_level
    from mixshrink.mixed import glmer, lmer
    from mixshrink.mixed.families import family_and_link

    table = table or effects.table or ("summary" if output.on_terminal else "fixed")
    check_level(level)
    family, link = family_and_link(family, link)
    parts = {
        "zero_inflation": zero_inflation,
        "correlation": correlation,
        "variance_by": variance_by,
    }
    _check_flags(table, output, engine, plot, report)
    _check_family(family, parts | {"n_agq": n_agq != 1, "engine": engine != "native"})
    data, formulas = _read(reading, file, wide, formula, weights, family, parts)
    data, controls = effects.with_references(data, formulas)
    if family == "gaussian":
        chosen: Any = engine
        fit = lmer(
            formula, data, reml, weights, chosen, correlation=correlation, variance_by=variance_by
        )
    else:
        fit = glmer(
            formula, data, family, n_agq, weights=weights, link=link, zero_inflation=zero_inflation
        )
    if save:
        fit.save(save)
    checks = fit.check() if table == "checks" else None
    found = None if table == "summary" else _table(fit, table, level, effects, controls, checks)
    if plot and checks:
        _draw(checks.plot(), plot)
    elif plot:
        shows_means = table in ("means", "comparisons") or effects.asks_for_means
        _draw(effects.figure(fit, controls, level) if shows_means else fit.plot(level=level), plot)
    if report:
        effects.report(fit, report, controls, level)
    if found is None:
        show(fit.summary())
        return
    output.write(_for_reading(found) if output.on_terminal else found, formula)
    warned = fit.inference.model.cautions
    for note in (*fit.notes, *found.attrs.get("notes", ())):
        if note not in warned and not note.startswith(("Dropped", "The predictors separate")):
            say(note, "Note")


def _check_flags(
    table: str, output: Output, engine: str, plot: Path | None, report: Path | None
) -> None:
    check_choice("table", table, _TABLES)
    check_choice("engine", engine, ("native", "statsmodels"))
    if table == "summary" and output.output is not None:
        raise InputError("The summary is text. Send it to a file with >, or name another --table.")
    check_picture(plot)
    if report:
        from mixshrink.results.page import check_name

        check_name(report)


def _check_family(family: str, given: dict[str, Any]) -> None:
    linear = family == "gaussian"
    for name in ("n_agq", "zero_inflation") if linear else ("engine", "correlation", "variance_by"):
        if given[name]:
            needs = "a --family such as binomial or poisson" if linear else "only --family gaussian"
            raise InputError(f"--{name.replace('_', '-')} is for {needs}.")


def _read(
    reading: Reading,
    file: str,
    wide: Any,
    formula: str,
    weights: str | None,
    family: str,
    parts: Any,
) -> "tuple[pd.DataFrame, Formulas]":
    from mixshrink.mixed.formulas import Formulas
    from mixshrink.mixed.reading import column_kinds, lengthened_for

    table = reading.open(file)
    if wide:
        table = lengthened_for(formula, table, split_names(wide, table))
    formulas = Formulas.of(table.header, formula, **parts)
    return reading.read(table, **column_kinds(formulas, weights, family)), formulas


def _table(
    fit: "MixedFit",
    name: str,
    level: float,
    effects: Effects,
    controls: dict[str, Any],
    checks: "ResidualChecks | None",
) -> "pd.DataFrame":
    import pandas as pd

    from mixshrink.mixed.describe import variances

    if checks is not None:
        table = checks.table
        table.attrs["notes"] = list(table.pop("advice"))
        return table
    match name:
        case "fixed":
            parts = [fit.coefficients(level, method=effects.test), fit.family_parameters(level)]
            return pd.concat(parts if len(parts[1]) else parts[:1]).rename_axis("term")
        case "anova":
            return fit.anova(type=effects.type, method=effects.test)
        case "means":
            return effects.means_of(fit, controls, level)
        case "comparisons":
            return effects.comparisons_of(fit, controls, level)
        case "profile":
            return fit.profile(level)
        case "fitted":
            fitted = fit.predict(interval="confidence", level=level)
            return fitted.assign(residual=fit.residuals).rename_axis("row")
    return fit.random_effects(level) if name == "random" else variances(fit.inference)


def _for_reading(table: "pd.DataFrame") -> "pd.DataFrame":
    """P-values span too many magnitudes for one format, and degrees of freedom need one decimal."""
    table = table.round({"df": 1, "den_df": 1})
    if "p" in table:
        table["p"] = table["p"].map(
            lambda p: "<2e-16" if p < 2e-16 else f"{p:#.3g}", na_action="ignore"
        )
    return table


def _draw(figure: "Figure", path: Path) -> None:
    from mixshrink.io.atomic import atomic_write

    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=150)
