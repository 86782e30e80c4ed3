"""`mixshrink predict`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from mixshrink.cli.options import Columns, File, Output, Reading, flag
from mixshrink.cli.wanted import PANEL, Wanted, given, refuse_unused
from mixshrink.errors import InputError

_HOMES = {"scheme": "a fit from forecast --members", "threshold": "a fit from mixshrink forecast"}


def command(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A fit that --save wrote.")],
    file: File,
    columns: Columns,
    wanted: Wanted,
    output: Output,
    reading: Reading,
    scheme: Annotated[
        str | None,
        flag("An ensemble's: xBMA (default), xARMS, sBMA or sARMS.", "NAME", PANEL),
    ] = None,
    max_bytes: Annotated[
        int | None, flag("Open a fit that unpacks to more than the usual limit.", "N")
    ] = None,
) -> None:
    """Apply a saved fit to a new file.

    The file needs the columns that the fit was made from. For a fit from mixshrink fit, the column
    flags can name others.
    """
    fit = _load(saved, file, given(max_bytes=max_bytes))
    table, kind = reading.open(file), type(fit).__name__
    if not fit.file_options:
        raise InputError(f"{saved} holds a {kind}, which makes no predictions.")
    options = wanted.arguments | given(scheme=scheme)
    for name in options.keys() - fit.file_options:
        refuse_unused(f"applies only to {_HOMES[name]}", **{name: options[name]})
    if of_units := "columns" in fit.file_options:
        options["columns"] = columns.arguments(table)
    else:
        refuse_unused(f"does not apply to a {kind}. Use the fit's column names", **asdict(columns))
    output.write(fit.predict_file(table, **options), "New units" if of_units else "Predictions")


def _load(saved: Path, file: str, limit: dict[str, Any]) -> Any:
    from mixshrink.api import load

    try:
        return load(saved, **limit)
    except InputError as error:
        try:
            load(file, **limit)
        except (InputError, OSError):
            raise error from None
    raise InputError(f"The fit comes first, and then the table: mixshrink predict {file} {saved}")
