"""`mixshrink fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from mixshrink.cli.estimators import build, option_types, parse_pairs
from mixshrink.cli.messages import say
from mixshrink.cli.options import Columns, File, Level, Output, Reading, Running, Save, flag
from mixshrink.cli.pictures import check_picture, draw
from mixshrink.errors import InputError, check_choice, counted

if TYPE_CHECKING:
    import pandas as pd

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
        str | None,
        flag("calibrated (default), equal_tailed, narrowest, robust or prediction.", "KIND"),
    ] = None,
    top: Annotated[
        int | None,
        flag(
            "Add ranks, and the chance of being in the top K. A terminal shows only those.",
            "K",
            "Output",
        ),
    ] = None,
    sort: Annotated[
        bool,
        flag("Put the highest estimates first in a file or a pipe too.", None, "Output", "--sort"),
    ] = False,
    save: Save = None,
    plot: Annotated[
        Path | None, flag("Draw the shrinkage in a .png, .svg or .pdf file.", "FILE", "Output")
    ] = None,
    report: Annotated[Path | None, flag("Write an HTML page to share.", "FILE", "Output")] = None,
) -> None:
    """Shrink each unit's estimate.

    The columns that you name decide the kind of data, and rows of the same unit are combined.

    A terminal gets the ranking. A pipe or a file gets every column, in the order of the input.
    """
    from mixshrink.api import shrink
    from mixshrink.core.fit import IntervalKind
    from mixshrink.core.intervals.ranks import ranking
    from mixshrink.data.columns import check_count
    from mixshrink.data.roles import Roles

    kind: Any = interval and interval.replace("-", "_")
    if kind is not None:
        check_choice("kind of interval", kind, get_args(IntervalKind))
    check_picture(plot)
    if top is not None:
        check_count("--top", top)
    table = reading.open(file)
    arguments = columns.arguments(table)
    ebnm = {"prior_family": prior_family, "mode": mode}
    estimator = _estimator(
        method, option or [], ebnm, (roles := Roles.of(arguments)).kind, covariates
    )
    with running.arguments() as settings:
        fit = shrink(
            table, **arguments, method=estimator, covariates=covariates, level=level, **settings
        )
        result = fit.table.rename_axis(roles.named("unit") or "unit")
        if kind is not None:
            result[["lower", "upper"]] = fit.interval(kind=kind).to_numpy()
        if top is not None:
            ranks = fit.rank(top).rename(columns={"lower": "rank_lower", "upper": "rank_upper"})
            result = result.assign(**{name: ranks[name].to_numpy() for name in ranks})
        draw(fit, plot)
        if save:
            fit.save(save)
        if report:
            fit.report(report)
    title = (
        f"{roles.title}, with {100 * level:g}% {'prediction ' * (kind == 'prediction')}intervals"
    )
    if output.on_terminal:
        shown = "highest first" if top is None else f"the {min(top, len(result)):,} highest"
        about = f"{counted(len(result), 'unit')}, {shown}; method {fit.name}"
        output.write(_for_people(result, top), f"{title}\n{about}")
    else:
        output.write(result.iloc[ranking(result)] if sort else result)
    for note in fit.notes:
        say(note, "Note")


def _for_people(result: "pd.DataFrame", top: int | None) -> "pd.DataFrame":
    """The ranking, in few enough columns for a narrow window."""
    import pandas as pd

    from mixshrink.core.describe import RANKING_FIRST
    from mixshrink.core.intervals.ranks import places, ranking

    table = result.assign(rank=places(result)).iloc[ranking(result)[:top]]
    if top is None:
        table = table[[*RANKING_FIRST, "raw", "n", "shrinkage"]]
    else:
        ends = table[["rank_lower", "rank_upper"]].astype(str)
        table = table.assign(ranks=ends["rank_lower"] + "–" + ends["rank_upper"])
        table[f"in top {top}"] = table["p_top"].map("{:4.0%}".format)
        table = table[[*RANKING_FIRST, "n", "ranks", f"in top {top}"]]
    return table.set_index(pd.MultiIndex.from_arrays([table.pop("rank"), table.index]))


def _estimator(
    method: str | None,
    pairs: list[str],
    ebnm: dict[str, str | None],
    kind: str,
    covariates: str | None,
) -> "Estimator":
    from mixshrink.core.estimator import name_of
    from mixshrink.methods import by_name, default_for

    given = {name: text for name, text in ebnm.items() if text is not None}
    if given and method not in (None, "ebnm"):
        raise InputError(f"--prior-family and --mode belong to method ebnm, not to {method!r}.")
    options, default = parse_pairs(pairs), default_for(kind, covariates is not None)
    if not (method or given or options):
        return default
    # With covariates, an option of Morris's rule asks for that rule, whatever the kind of data.
    of_morris = covariates is not None and options.keys() <= option_types(by_name("morris")).keys()
    method = method or ("ebnm" if given else "morris" if of_morris else name_of(default))
    if twice := given.keys() & options.keys():
        raise InputError(f"{min(twice)} is given both as a flag and by --option. Keep one.")
    return build(method, given | options)
