"""How long a new interpreter takes to get going."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Row, timed


def launch(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True), 7)[0]


def run() -> Iterator[Row]:
    pandas = launch("-c", "import pandas")
    for task, arguments, limit in (
        ("import mixshrink", ("-c", "import mixshrink"), 1.5),
        ("mixshrink --help", ("-m", "mixshrink", "--help"), 1),
        ("import mixshrink and load shrink", ("-c", "from mixshrink import shrink"), None),
    ):
        seconds = launch(*arguments)
        target = "" if limit is None else f"at most {limit}× as long"
        met = None if limit is None else seconds <= limit * pandas
        yield Row(task, seconds, "", "import pandas", pandas, target=target, met=met)
