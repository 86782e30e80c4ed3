"""`mixshrink fit`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from mixshrink.cli.estimators import build, parse_pairs
from mixshrink.cli.messages import say
from mixshrink.cli.options import Columns, File, Level, Output, Reading, Running, Save, flag
from mixshrink.cli.pictures import check_picture, draw
from mixshrink.errors import InputError, check_choice, counted

if TYPE_CHECKING:
    from mixshrink.core.estimator import Estimator


def command(
    file: File,
    columns: Columns,
    output: Output,
    reading: Reading,
    running: Running,
    method: Annotated[str | None, flag("See mixshrink methods.", "NAME")] = None,
    option: Annotated[
        list[str] | None, flag("An option of the method. Repeatable.", "NAME=VALUE")
    ] = None,
    prior_family: Annotated[str | None, flag("The prior of method ebnm.", "NAME")] = None,
    mode: Annotated[str | None, flag("Its mode: a number, or estimate.", "MODE")] = None,
    covariates: Annotated[
        str | None, flag('A formula for the prior mean, such as "pitcher * at_bats".', "FORMULA")
    ] = None,
    level: Level = 0.95,
    interval: Annotated[
        str, flag("equal_tailed, narrowest, calibrated or robust.", "KIND")
    ] = "equal_tailed",
    top: Annotated[
        int | None, flag("Add ranks, and the chance of being among the K highest.", "K", "Output")
    ] = None,
    save: Save = None,
    plot: Annotated[
        Path | None, flag("Draw the shrinkage in a .png, .svg or .pdf file.", "FILE", "Output")
    ] = None,
    report: Annotated[Path | None, flag("Write an HTML page to share.", "FILE", "Output")] = None,
) -> None:
    """Shrink each unit's estimate.

    The columns that you name decide the kind of data, and rows of the same unit are combined.

    A terminal gets a readable table, and a pipe gets CSV at full precision.
    """
    from mixshrink.api import shrink
    from mixshrink.core.fit import IntervalKind
    from mixshrink.core.roles import Roles
    from mixshrink.io.columns import check_count

    kind: Any = interval.replace("-", "_")
    check_choice("kind of interval", kind, get_args(IntervalKind))
    check_picture(plot)
    if top is not None:
        check_count("--top", top)
    table = reading.open(file)
    arguments = columns.arguments(table)
    ebnm = {"prior_family": prior_family, "mode": mode}
    estimator = _estimator(method, option or [], ebnm, Roles.of(arguments).kind, covariates)
    with running.arguments() as settings:
        fit = shrink(
            table, **arguments, method=estimator, covariates=covariates, level=level, **settings
        )
        result = fit.table.rename_axis(columns.unit or "unit")
        if kind != "equal_tailed":
            result[["lower", "upper"]] = fit.interval(kind=kind).to_numpy()
        if top is not None:
            ranks = fit.rank(top).rename(columns={"lower": "rank_lower", "upper": "rank_upper"})
            result = result.assign(**{name: ranks[name].to_numpy() for name in ranks})
        draw(fit, plot)
        if save:
            fit.save(save)
        if report:
            fit.report(report)
    title = f"{fit.name} on {counted(len(result), 'unit')}, with {100 * level:g}% intervals"
    output.write(result, title)
    for note in fit.notes:
        if not re.match(r"Dropped [\d,]+ rows? of", note):  # That one came as a warning.
            say(note, "Note")


def _estimator(
    method: str | None,
    pairs: list[str],
    ebnm: dict[str, str | None],
    kind: str,
    covariates: str | None,
) -> "Estimator":
    from mixshrink.core.estimator import name_of
    from mixshrink.methods import resolve

    given = {name: text for name, text in ebnm.items() if text is not None}
    if given and method not in (None, "ebnm"):
        raise InputError(f"--prior-family and --mode belong to method ebnm, not to {method!r}.")
    method = method or ("ebnm" if given else name_of(resolve(None, kind, covariates is not None)))
    options = parse_pairs(pairs)
    if twice := given.keys() & options.keys():
        raise InputError(f"{min(twice)} is given both as a flag and by --option. Keep one.")
    return build(method, given | options)
