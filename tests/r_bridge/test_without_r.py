"""With R hidden, or with rpy2 missing or broken, every use gives one clear message."""

import os
import subprocess
import sys

import pytest

from r_bridge import install

EVERY_USE = """
import sys
import mixshrink as ms, r_bridge
from r_bridge.__main__ import main

batting = ms.datasets.load("baseball_1970")
fit = ms.shrink(batting, successes="hits", trials="at_bats", method="morris")
messages = set()
for use in (
    lambda: r_bridge.ebnm([1.0, 2.0]),
    lambda: r_bridge.rma(estimate=[1, 2, 3], se=1),
    lambda: r_bridge.squeeze_var(unit=[1, 1], value=[1, 2]),
    lambda: r_bridge.lmer("hits ~ (1 | player)", batting),
    lambda: r_bridge.glmer("hits ~ (1 | player)", batting, family="poisson"),
    lambda: r_bridge.to_r(fit),
    lambda: r_bridge.from_r(None),
):
    try:
        use()
    except r_bridge.RUnavailableError as error:
        messages.add(str(error))
    else:
        sys.exit("It ran without R.")
report = r_bridge.validate(fit)
assert report.verdict == "not run" and "R" not in report.versions
(message,) = messages | {report.checks[0].note}
assert [main(c) for c in (["validate", "baseball"], ["record"], ["doctor"])] == [2, 2, 2]
"""


def fake_r(folder, version):
    (folder / "bin").mkdir()
    program = folder / "bin" / "R"
    program.write_text(f"#!/bin/sh\necho 'R version {version} (2022-11-10)'\n")
    program.chmod(0o755)


@pytest.mark.skipif(os.name == "nt", reason="The stand-in for R is a shell script.")
@pytest.mark.parametrize(
    ("r", "rpy2", "advice"),
    [
        (None, "raise AssertionError", "r-base-dev"),
        ("4.2.2", "raise OSError('R_getVar not found')", '"rpy2-rinterface<3.6.5"'),
    ],
)
def test_every_use_gives_the_same_advice(tmp_path, request, r, rpy2, advice):
    if r:
        fake_r(tmp_path, r)
    (tmp_path / "rpy2.py").write_text(rpy2)
    done = subprocess.run(
        [sys.executable, "-c", EVERY_USE],
        env=os.environ | {"R_HOME": str(tmp_path), "PYTHONPATH": str(tmp_path)},
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert [advice in line for line in done.stderr.splitlines()] == [True, True]
    assert advice in done.stdout


@pytest.mark.parametrize(("r", "pinned"), [("4.2.2", True), ("4.5.0", False), ("4.10.1", False)])
def test_only_an_older_r_is_told_to_hold_rpy2_back(monkeypatch, r, pinned):
    monkeypatch.setattr(install, "r_version", lambda: r)
    advice = install.diagnose(ModuleNotFoundError("rpy2"))
    assert "rpy2, which is not installed" in advice
    assert ("rpy2-rinterface<" in advice) == pinned
