"""`mixshrink methods`."""

from typing import TYPE_CHECKING, Annotated

import typer

from mixshrink.cli.estimators import describe, option_types
from mixshrink.cli.messages import show, standard_output
from mixshrink.cli.options import Output
from mixshrink.cli.wanted import refuse_unused

if TYPE_CHECKING:
    import pandas as pd


def command(
    output: Output,
    name: Annotated[str | None, typer.Argument(help="A method to describe in full.")] = None,
) -> None:
    """List the methods, or describe one and its options."""
    if name is not None:
        refuse_unused("is for the list. Send a description to a file with >", output=output.output)
        show(_details(name))
    elif output.on_terminal:
        _print_list(_catalogue())
    else:
        output.write(_catalogue())


def _catalogue() -> "pd.DataFrame":
    import pandas as pd

    from mixshrink.methods import DEFAULTS, METHODS, by_name, kinds_of

    defaults = {method: kind for kind, method in DEFAULTS.items()}
    rows = [
        {
            "method": name,
            "data": " ".join(kinds_of(method)),
            "default_for": defaults.get(name, ""),
            "covariates": getattr(method, "takes_covariates", False),
            "options": " ".join(option_types(method)),
            "description": METHODS[name][1],
        }
        for name, method in ((name, by_name(name)) for name in METHODS)
    ]
    return pd.DataFrame(rows)


def _print_list(methods: "pd.DataFrame") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from mixshrink.core.units import KINDS

    grid = Table("method", "data", "what it does", box=box.SIMPLE_HEAD, show_edge=False)
    grid.columns[0].style = "bold"
    for row in methods.itertuples():
        takes = " ".join(kind[0].upper() if kind in row.data else "·" for kind in KINDS)
        default = f". [bold]Default for {row.default_for}[/]" if row.default_for else ""
        grid.add_row(row.method, takes, row.description + default)
    key = ", ".join(f"{kind[0].upper()} {kind}" for kind in KINDS)
    notes = (
        f"Data: {key}.",
        "ebnm_FAMILY names a prior. morris, ebnm and arms may end in _by_precision.",
        "For a method's options: mixshrink methods NAME",
    )
    with standard_output():
        console = Console(highlight=False)
        console.print(grid)
        console.print("", *notes, sep="\n", style="dim")


def _details(name: str) -> str:
    import inspect

    from mixshrink.methods import by_name, kinds_of

    method = by_name(name)
    about = (inspect.getdoc(method) or "").split("\nExamples\n")[0].strip()
    takes = [*kinds_of(method), *["covariates"] * getattr(method, "takes_covariates", False)]
    lines = [f"{name}: {about}", "", f"Takes: {', '.join(takes)}."]
    for option, declared in option_types(method).items():
        lines.append(f"--option {option}={getattr(method, option)}  ({describe(declared)})")
    return "\n".join(lines)
