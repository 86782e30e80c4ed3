"""`mixshrink predict`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixshrink.cli.options import Columns, File, Output, Reading, flag
from mixshrink.cli.wanted import PANEL, Wanted, given, refuse_unused
from mixshrink.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mixshrink.io.source import TableFile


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
    from mixshrink.core.fit import Fit

    fit = _load(saved, file, given(max_bytes=max_bytes))
    table, kind = reading.open(file), type(fit).__name__
    if not isinstance(fit, Fit) and kind not in _NEW_ROWS:
        raise InputError(f"{saved} holds a {kind}, which makes no predictions.")
    if kind != "EnsembleFit":
        refuse_unused("applies only to a fit from forecast --members", scheme=scheme)
    if kind not in ("ArmsFit", "EnsembleFit"):
        why = "applies only to a fit from mixshrink forecast"
        refuse_unused(why, quantiles=wanted.quantiles, threshold=wanted.threshold)
    if isinstance(fit, Fit):
        output.write(_new_units(fit, table, columns.arguments(table), wanted.level), "New units")
        return
    refuse_unused(f"does not apply to a {kind}. Use the fit's column names", **asdict(columns))
    result = _NEW_ROWS[kind](fit, table, wanted, **given(scheme=scheme))
    output.write(result.reset_index(drop=True), "Predictions")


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


def _new_units(
    fit: Any, table: "TableFile", columns: dict[str, Any], level: float | None
) -> "pd.DataFrame":
    fit = fit if level is None else replace(fit, level=level)
    if getattr(fit, "_from_vectors", False):
        return _new_means(fit, table, columns)
    result = fit.predict(table, **columns)
    return result.rename_axis(result.index.name or "unit")


def _new_means(fit: Any, table: "TableFile", columns: dict[str, Any]) -> "pd.DataFrame":
    """A fit from `ebnm` takes vectors, which a file may call x and s, or estimate and se."""
    if strays := columns.keys() - {"unit", "estimate", "se"}:
        raise InputError(f"--{min(strays)} does not apply to this fit. Give --estimate and --se.")
    sources = {
        "x": columns.get("estimate", "estimate" if table.has("estimate") else "x"),
        "s": columns.get("se", next(filter(table.has, ("se", "s")), None)),
    }
    unit = columns.get("unit")
    groups = [] if fit.groups is None else ["groups"]
    numbers = [name for name in sources.values() if isinstance(name, str)]
    rows = table.read(labels=[unit] if unit else [], numbers=numbers, others=groups)
    rows = rows.set_index(unit) if unit else rows.reset_index(drop=True)
    vectors = {role: rows[x] if isinstance(x, str) else x for role, x in sources.items()}
    return fit.predict(**vectors, **{name: rows[name] for name in groups}).rename_axis(
        unit or "unit"
    )


def _mixed(fit: Any, table: "TableFile", wanted: Wanted) -> "pd.DataFrame":
    import pandas as pd

    rows = _read_like(fit.data, table)
    interval = "prediction" if fit.family == "gaussian" else "confidence"
    return pd.concat([rows, fit.predict(rows, interval=interval, level=wanted.coverage)], axis=1)


def _arms(fit: Any, table: "TableFile", wanted: Wanted) -> "pd.DataFrame":
    return wanted.forecasts(fit, _read_like(fit._table, table, labels=[fit.unit]))


def _ensemble(fit: Any, table: "TableFile", wanted: Wanted, **scheme: str) -> "pd.DataFrame":
    return wanted.forecasts(fit, table, **scheme)


def _factors(fit: Any, table: "TableFile", wanted: Wanted) -> "pd.DataFrame":
    refuse_unused("does not apply: these predictions have no interval", level=wanted.level)
    margins = {"row": fit.loadings.index, "column": fit.factors.index}
    as_text = [name for name, labels in margins.items() if labels.dtype.kind == "O"]
    cells = table.read(labels=as_text, others=list(margins))
    return cells.join(fit.predict(cells))


def _read_like(
    fitted: "pd.DataFrame", table: "TableFile", labels: Sequence[Any] = ()
) -> "pd.DataFrame":
    """Every column of the file. Those that the fit had as text or dates are read so again."""
    kinds = {str(name): dtype.kind for name, dtype in fitted.dtypes.items() if table.has(str(name))}
    return table.read(
        labels=[name for name, kind in kinds.items() if kind == "O" or name in labels],
        dates=[name for name, kind in kinds.items() if kind == "M"],
        others=list(kinds),
        rest=True,
    )


# By name, so that applying one kind of fit imports none of the others.
_NEW_ROWS: dict[str, Callable[..., "pd.DataFrame"]] = {
    "MixedFit": _mixed,
    "ArmsFit": _arms,
    "EnsembleFit": _ensemble,
    "FactorFit": _factors,
}
