import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge import session


@pytest.mark.r("reticulate")
def test_the_guides_example_runs_in_r(request, tmp_path):
    guide = (request.config.rootpath / "docs/guides/r-bridge.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```r\n(.*?)```", guide, re.DOTALL)
    keep = 'write.csv(cbind(shrunk, batting[-1], p_top = ranks$p_top), "out.csv")'
    (tmp_path / "example.R").write_text(example + keep, encoding="utf-8")
    done = subprocess.run(
        [Path(session.call("function() R.home('bin')")[0], "Rscript"), "example.R"],
        cwd=tmp_path,
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = pd.read_csv(tmp_path / "out.csv")
    fit = ms.shrink(found, unit="player", successes="hits", trials="at_bats", method="arms")
    assert found["player"][0] == "Clemente"
    assert_allclose(found["estimate"], fit.estimate)
    assert found["p_top"].sum() == pytest.approx(2)
