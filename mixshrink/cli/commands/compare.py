"""`mixshrink compare`."""

from pathlib import Path
from typing import Annotated

from mixshrink.cli.messages import say, show
from mixshrink.cli.options import Columns, File, Output, Reading, Running, flag
from mixshrink.cli.pictures import check_picture, draw


def command(
    file: File,
    columns: Columns,
    output: Output,
    reading: Reading,
    running: Running,
    methods: Annotated[
        str | None, flag("Names with commas (default: all that suit the data).", "NAMES")
    ] = None,
    time: Annotated[str | None, flag("Hold out each unit's latest rows by this.", "COL")] = None,
    covariates: Annotated[str | None, flag("A formula for the prior mean.", "FORMULA")] = None,
    plot: Annotated[
        Path | None, flag("Draw the scores in a .png, .svg or .pdf file.", "FILE", "Output")
    ] = None,
) -> None:
    """Score methods on held-out data.

    Says which method predicts best, and whether the units differ enough to be worth modelling.
    """
    from mixshrink.evaluate.compare import compare

    check_picture(plot)
    table = reading.open(file)
    names = None if methods is None else [name.strip() for name in methods.split(",")]
    with running.arguments() as settings:
        result = compare(
            table,
            **columns.arguments(table),
            time=time,
            methods=names,
            covariates=covariates,
            **settings,
        )
    draw(result, plot)
    if output.on_terminal:
        show(result.summary())
    else:
        output.write(result.table)
        say(result.verdict)
