"""What can be told from the names of columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import groupby

_NUMBERED = re.compile(r"(\D*?)((?<![^\s_])-)?(\d+(?:\.\d+)?)(\D*)")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
_BRACKETED = re.compile(r"(.+?)\s*\[(.+)\]")


def fold(name: object) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def numbers_in(names: Sequence[str]) -> list[float] | None:
    """The 0, 4 and 8 of week0, week4 and week8. None unless the names differ in just that."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(fold(name)))]
    if len(found) < len(names) or len({(match[1], match[4]) for match in found}) > 1:
        return None
    # 2023.01 to 2023.12 are months, and not decimals.
    if any(re.fullmatch(r"\d{4}\.\d\d", match[3]) for match in found):
        return None
    numbers = [float((match[2] or "") + match[3]) for match in found]
    return numbers if len(set(numbers)) == len(numbers) else None


def without_question(names: Sequence[str]) -> list[str]:
    """A form heads each item of a grid as "Question [item]". The items, if all are so."""
    found = [match for name in names if (match := _BRACKETED.fullmatch(name))]
    is_grid = len(found) == len(names) and len({match[1] for match in found}) == 1
    return [match[2] for match in found] if is_grid else list(names)


def wide_advice(names: Iterable[object]) -> str:
    """For a name that is no column: how to use a table that has a column for each time."""

    def pattern(name: str) -> str:
        return re.sub(r"\d+", "0", _MONTH.sub("0", fold(name)))

    runs = [list(run) for key, run in groupby(map(str, names), pattern) if "0" in key]
    longest = max(runs, key=len, default=[])
    if len(longest) < 2 or pattern(longest[0]) == "column0":
        return ""
    return (
        f" If the table has a column for each visit or time, give lmer or forecast --wide "
        f"'{longest[0]}:{longest[-1]}', or in Python reshape it with mixshrink.lengthen."
    )
