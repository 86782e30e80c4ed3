"""Find the commands, run one, and turn what goes wrong into a short message."""

import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from mixshrink import __version__
from mixshrink.cli import commands
from mixshrink.cli.groups import with_groups_expanded
from mixshrink.cli.messages import as_flags, say, warned
from mixshrink.errors import MixshrinkError, MixshrinkWarning
from mixshrink.io.memory import is_memory_capped


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. It always ends by raising `SystemExit`."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if is_memory_capped():
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    app = _build(arguments[0] if arguments else "")
    try:
        with _plain_warnings(), _tidy_termination():
            app(arguments, prog_name="mixshrink")
    except MixshrinkError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename or 'The system refused'}: {error.strerror or error}.")
    except MemoryError:
        _fail("There is not enough memory for this. Use less data, or a lighter method.")


def _build(chosen: str) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    names = [m.name for m in pkgutil.iter_modules(commands.__path__) if not m.name.startswith("_")]
    for name in [chosen] if chosen in names else sorted(names, key=lambda name: name != "fit"):
        module = import_module(f"{commands.__name__}.{name}")
        app.command(name)(with_groups_expanded(module.command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mixshrink {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Estimate the true level of many units, each measured a few times.

    A table goes in, and shrunk estimates come out. For example:

    mixshrink fit batting.csv --unit player --successes hits --trials at_bats
    """


def _fail(message: str) -> NoReturn:
    say(as_flags(message), "Error")
    sys.exit(2)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show warnings without the source line, which means nothing at a prompt."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        warned.add(text := as_flags(str(message)))
        say(text, "Warning")

    warned.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("default", MixshrinkWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that half-written temporary files are removed."""
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
