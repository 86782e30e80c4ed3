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
    family: Annotated[str, flag("gaussian, binomial or poisson.", "NAME")] = "gaussian",
    n_agq: Annotated[int, flag("Quadrature nodes, for binomial or poisson.", "N")] = 1,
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

    table = table or ("summary" if output.on_terminal else "fixed")
    check_level(level)
    _check_flags(table, output, family, n_agq, engine, plot)
    data = _read(reading, file, formula, weights, family)
    if family == "gaussian":
        chosen: Any = engine
        fit = lmer(formula, data, reml, weights, chosen)
    else:
        fit = glmer(formula, data, family, n_agq, weights=weights)
    if save:
        fit.save(save)
    if plot:
        _draw(fit, level, plot)
    if table == "summary":
        show(fit.summary())
        return
    output.write(_table(fit, table, level), formula)
    for note in fit.notes:
        if not note.startswith(("Dropped", "The predictors separate")):  # Those came as warnings.
            say(note, "Note")


def _check_flags(
    table: str, output: Output, family: str, n_agq: int, engine: str, plot: Path | None
) -> None:
    check_choice("table", table, _TABLES)
    check_choice("family", family, ("gaussian", "binomial", "poisson"))
    check_choice("engine", engine, ("native", "statsmodels"))
    if table == "summary" and output.output is not None:
        raise InputError("The summary is text. Send it to a file with >, or name another --table.")
    if family == "gaussian" and n_agq != 1:
        raise InputError("--n-agq is for --family binomial or poisson.")
    if family != "gaussian" and engine != "native":
        raise InputError("--engine statsmodels fits only --family gaussian.")
    if plot:
        check_choice("kind of picture", plot.suffix.lower(), (".png", ".svg", ".pdf"))


def _read(
    reading: Reading, file: str, formula: str, weights: str | None, family: str
) -> "pd.DataFrame":
    from mixshrink.formula.model import ModelFormula
    from mixshrink.mixed.reading import column_kinds

    return reading.read(file, **column_kinds(ModelFormula.of(formula), weights, family))


def _table(fit: "MixedFit", name: str, level: float) -> "pd.DataFrame":
    from mixshrink.mixed.describe import variances

    if name == "fixed":
        return fit.coefficients(level).rename_axis("term")
    if name == "fitted":
        fitted = fit.predict(interval="confidence", level=level)
        return fitted.assign(residual=fit.residuals).rename_axis("row")
    return fit.random_effects(level) if name == "random" else variances(fit.inference)


def _draw(fit: "MixedFit", level: float, path: Path) -> None:
    from mixshrink.io.atomic import atomic_write

    with atomic_write(path) as temporary:
        fit.plot(level=level).savefig(temporary, dpi=150)
