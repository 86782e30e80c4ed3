"""Text for people: messages on standard error, and results on standard output."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from mixshrink.errors import InputError

_STYLES = {"Error": "bold red", "Warning": "bold yellow"}
_ARGUMENTS = (
    "unit|value|mean|sd|n|estimate|se|df|successes|trials|count|exposure|method|covariates|level"
    "|seed|sheet|encoding|separator|decimal|header_row|date_order|missing|max_bytes|quantiles|threshold|horizon"
    "|order|family|zero_inflation|variance_by|season|origins|time"
)
# Quoted text is matched first so that the user's own labels and cells are left alone.
_ARGUMENT = re.compile(rf"""(?<![\w=])'[^']*'|(?<![\w(-])({_ARGUMENTS})=(["\w])?""")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


warned: set[str] = set()
"""The warnings that this command has shown. A note that repeats one is not shown again."""


def as_flags(message: str) -> str:
    """A message about Python arguments, in the words of the command line.

    >>> as_flags('Give trials= as well, or date_order="dmy".')
    'Give --trials as well, or --date-order "dmy".'
    """

    def flag(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        return f"--{match[1].replace('_', '-')}{f' {match[2]}' if match[2] else ''}"

    return _ARGUMENT.sub(flag, message.replace("keep_totals=True", "--keep-totals"))


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would otherwise obey."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(message: str, heading: str = "") -> None:
    """Write a message to standard error."""
    from rich.console import Console
    from rich.text import Text

    if heading == "Note" and (message := as_flags(message)) in warned:
        return
    lead = (f"{heading}: ", _STYLES.get(heading, "bold")) if heading else ""
    console = Console(stderr=True, highlight=False)
    console.print(Text.assemble(lead, printable(message)), soft_wrap=not console.is_terminal)


def show(text: str) -> None:
    """Write a result that is text, such as a summary, to standard output."""
    with standard_output() as stream:
        print(printable(text), file=stream)


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """Standard output, in UTF-8 unless it is a terminal. A reader that leaves early is no error."""
    stream = sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        yield stream
        stream.flush()
    except OSError as error:
        # Python flushes once more at exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write the output: {error.strerror or error}.") from error
