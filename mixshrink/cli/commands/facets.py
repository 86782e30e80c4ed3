"""`mixshrink facets`."""

from pathlib import Path
from typing import Annotated, Any

from mixshrink.cli.messages import say, show
from mixshrink.cli.options import File, Output, Reading, flag
from mixshrink.errors import InputError


def command(
    file: File,
    output: Output,
    reading: Reading,
    facet: Annotated[str, flag("The facet of each row.", "COL", "Columns")] = "facet",
    level: Annotated[str, flag("Its level: which rater, say.", "COL", "Columns")] = "level",
    estimate: Annotated[str, flag("The estimates, centred on 0.", "COL", "Columns")] = "estimate",
    se: Annotated[str, flag("Their standard errors.", "COL", "Columns")] = "se",
    prior_sd: Annotated[
        list[str] | None,
        flag("A fixed prior sd: one number for all facets, or FACET=SD. Repeatable.", "SD"),
    ] = None,
    shrink_person: Annotated[
        bool, flag("Shrink the persons too.", None, None, "--shrink-person")
    ] = False,
    person: Annotated[
        str | None, flag("The facet that holds the persons, if not called person.", "NAME")
    ] = None,
    report: Annotated[
        Path | None, flag("Write the report per facet as a table.", "FILE", "Output")
    ] = None,
) -> None:
    """Shrink the levels of each facet (raters, criteria, tasks) towards 0.

    The table keeps its rows and columns, and gains the shrunk estimates and their errors.

    The report per facet follows it on a terminal, and otherwise goes to standard error.
    """
    import pandas as pd

    from mixshrink.data.columns import column
    from mixshrink.io.writers import check_writable
    from mixshrink.linear.facets import shrink_facets

    fixed = _prior_sds(prior_sd or [])
    if report is not None:
        check_writable(report)
    source = reading.open(file)
    # Columns are found whatever their case, but go out under the file's own names.
    header = pd.DataFrame(columns=list(source.header))
    names = [str(column(header, name).name) for name in (facet, level, estimate, se)]
    table = source.read(labels=names[:2], numbers=names[2:], rest=True)
    columns: dict[str, Any] = dict(zip(("facet", "level", "estimate", "se"), names, strict=True))
    result = shrink_facets(
        table, **columns, prior_sd=fixed, shrink_person=shrink_person, person=person
    )
    output.write(result.table.reset_index(drop=True), "Shrunk facets")
    if report is not None:
        Output(report).write(result.report)
    (show if output.on_terminal else say)(result.summary())


def _prior_sds(given: list[str]) -> float | dict[str, float] | None:
    try:
        if len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        pairs = [text.rsplit("=", 1) for text in given]
        return {name: float(sd) for name, sd in pairs} or None
    except ValueError:
        raise InputError(
            "--prior-sd takes one number, or FACET=SD for each facet, such as rater=0.5. "
            f"Got {' and '.join(map(repr, given))}."
        ) from None
