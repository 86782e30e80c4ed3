"""Run the command line in this process, or in a new one."""

import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import pandas as pd
import pytest

from mixshrink.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return Run(ended.value.code, out.getvalue(), err.getvalue())


def command(*arguments):
    return [sys.executable, "-m", "mixshrink", *map(str, arguments)]


def spawn(*arguments, **options):
    done = subprocess.run(command(*arguments), capture_output=True, timeout=300, **options)
    return Run(done.returncode, done.stdout.decode(), done.stderr.decode())
