"""Run the benchmarks and print one Markdown table. Use an idle machine."""

import argparse
import os
import pkgutil
import platform
import sys
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Row
from mixshrink import MixshrinkWarning

HEADER = (
    "| Task | Ours | Peer | Peer's time | Peer ÷ ours | Accuracy | Peak memory "
    "| Time at 10× size | Target |\n| --- | --: | --- | --: | --: | --- | --: | --: | --- |"
)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def render(row: Row) -> str:
    ratio = None if row.peer_seconds is None else row.peer_seconds / row.seconds
    verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
    cells = [
        row.task,
        duration(row.seconds),
        row.peer,
        duration(row.peer_seconds),
        "" if ratio is None else f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}",
        row.accuracy,
        "" if row.megabytes is None else f"{row.megabytes:,.0f} MB",
        "" if row.growth is None else f"{row.growth:.1f}×",
        row.target + verdict,
    ]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def main() -> None:
    found = pkgutil.iter_modules([str(Path(__file__).parent / "suites")])
    suites = [module.name for module in found]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suite", nargs="*", help=f"any of {', '.join(suites)} (default: all)")
    chosen = parser.parse_args().suite or suites
    if strangers := sorted(set(chosen) - set(suites)):
        parser.error(f"no suite called {', '.join(strangers)}")
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores", file=sys.stderr)
    warnings.simplefilter("ignore", MixshrinkWarning)
    print(HEADER)
    for name in chosen:
        for row in import_module(f"benchmarks.suites.{name}").run():
            print(render(row), flush=True)


if __name__ == "__main__":
    main()
