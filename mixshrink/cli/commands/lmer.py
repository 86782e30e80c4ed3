"""`mixshrink lmer`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixshrink.cli.messages import say, show
from mixshrink.cli.options import File, Level, Output, Reading, Save, flag
from mixshrink.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from mixshrink.mixed import MixedFit

_FAMILIES = "gaussian, binomial, beta_binomial, poisson, negative_binomial, gamma, beta or ordinal."
_CORRELATIONS = "ar1(time | unit), exchangeable(unit) or unstructured(visit | unit)."
_TABLES = ("summary", "fixed", "random", "variances", "fitted")


def command(
    file: File,
    formula: Annotated[
        str,
        typer.Argument(metavar="FORMULA", help="As in lme4, such as 'y ~ x + (x | group)'."),
    ],
    output: Output,
    reading: Reading,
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
    table: Annotated[
        str | None, flag("summary, fixed, random, variances or fitted.", "NAME", "Output")
    ] = None,
    level: Level = 0.95,
    save: Save = None,
    plot: Annotated[
        Path | None, flag("Draw the random effects to a .png, .svg or .pdf.", "FILE", "Output")
    ] = None,
) -> None:
    """Fit a mixed model.

    A terminal gets the summary. A pipe or a file gets the table of fixed effects, or the one that
    --table names.
    """
    from mixshrink.data.columns import check_level
    from mixshrink.mixed import glmer, lmer
    from mixshrink.mixed.families import family_and_link

    table = table or ("summary" if output.on_terminal else "fixed")
    check_level(level)
    family, link = family_and_link(family, link)
    parts = {
        "zero_inflation": zero_inflation,
        "correlation": correlation,
        "variance_by": variance_by,
    }
    _check_flags(table, output, engine, plot)
    _check_family(family, parts | {"n_agq": n_agq != 1, "engine": engine != "native"})
    data = _read(reading, file, formula, weights, family, parts)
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
    if plot:
        _draw(fit, level, plot)
    if table == "summary":
        show(fit.summary())
        return
    output.write(_table(fit, table, level), formula)
    warned = fit.inference.model.cautions
    for note in fit.notes:
        if note not in warned and not note.startswith(("Dropped", "The predictors separate")):
            say(note, "Note")


def _check_flags(table: str, output: Output, engine: str, plot: Path | None) -> None:
    check_choice("table", table, _TABLES)
    check_choice("engine", engine, ("native", "statsmodels"))
    if table == "summary" and output.output is not None:
        raise InputError("The summary is text. Send it to a file with >, or name another --table.")
    if plot:
        check_choice("kind of picture", plot.suffix.lower(), (".png", ".svg", ".pdf"))


def _check_family(family: str, given: dict[str, Any]) -> None:
    linear = family == "gaussian"
    for name in ("n_agq", "zero_inflation") if linear else ("engine", "correlation", "variance_by"):
        if given[name]:
            needs = "a --family such as binomial or poisson" if linear else "only --family gaussian"
            raise InputError(f"--{name.replace('_', '-')} is for {needs}.")


def _read(
    reading: Reading, file: str, formula: str, weights: str | None, family: str, parts: Any
) -> "pd.DataFrame":
    from mixshrink.mixed.formulas import Formulas
    from mixshrink.mixed.reading import column_kinds

    table = reading.open(file)
    formulas = Formulas.of(table.header, formula, **parts)
    return reading.read(table, **column_kinds(formulas, weights, family))


def _table(fit: "MixedFit", name: str, level: float) -> "pd.DataFrame":
    import pandas as pd

    from mixshrink.mixed.describe import variances

    if name == "fixed":
        parts = [fit.coefficients(level), fit.family_parameters(level)]
        return pd.concat(parts if len(parts[1]) else parts[:1]).rename_axis("term")
    if name == "fitted":
        fitted = fit.predict(interval="confidence", level=level)
        return fitted.assign(residual=fit.residuals).rename_axis("row")
    return fit.random_effects(level) if name == "random" else variances(fit.inference)


def _draw(fit: "MixedFit", level: float, path: Path) -> None:
    from mixshrink.io.atomic import atomic_write

    with atomic_write(path) as temporary:
        fit.plot(level=level).savefig(temporary, dpi=150)
