import json
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mixshrink as ms
from r_bridge import session
from r_bridge.__main__ import main
from r_bridge.recording import recorded
from tests.references import squeeze_var

CASE = """
import numpy as np, pandas as pd
from mixshrink.core.mixture import MixturePrior, Uniforms
from r_bridge import session

PACKAGES = ({package!r},)

def record():
    return {{
        "logs": session.call("function(x) log(x)", x=np.array([[0.0, 2.0]])),
        "table": pd.DataFrame({{"name": ["é"], "n": [np.int64(3)]}}),
        "prior": MixturePrior([1, 3], Uniforms(0, [1, 2])),
    }}
"""


@pytest.mark.parametrize("name", [name for name, _ in squeeze_var.problems()])
def test_the_inverse_gamma_prior_matches_the_recorded_squeeze_var(name):
    case = recorded(squeeze_var)[name]
    fit = ms.shrink(
        mean=np.arange(25), sd=case["sd"], n=case["n"], method=ms.Double("inverse_gamma")
    )
    prior, used = fit.posterior.scale.prior, fit.posterior.inner.units
    assert_allclose([prior.scale, prior.df], [case["scale"], case["df"]], rtol=1e-6)
    assert_allclose(used.se**2 * used.n, case["var"], rtol=1e-6)


@pytest.mark.r
def test_record_writes_what_it_can_and_leaves_the_rest(tmp_path, capsys):
    (tmp_path / "here.py").write_text(CASE.format(package="stats"), encoding="utf-8")
    (tmp_path / "gone.py").write_text(CASE.format(package="absent.here"), encoding="utf-8")
    (tmp_path / "gone.json").write_text("old")
    assert main(["record", "--folder", str(tmp_path)]) == 2
    assert "install.packages" in capsys.readouterr().out
    assert (tmp_path / "gone.json").read_text() == "old"
    versions = json.loads((tmp_path / "here.json").read_text())["versions"]
    assert versions == {"R": session.version(), "stats": session.version()}
    values = recorded(SimpleNamespace(__file__=tmp_path / "here.py"))
    assert_array_equal(values["logs"], [[-np.inf, np.log(2)]])
    assert values["table"].to_dict("list") == {"name": ["é"], "n": [3]}
    assert values["prior"].mean == pytest.approx(0.875)
    assert main(["record", "here", "--folder", str(tmp_path)]) == 0
    assert main(["record", "her", "--folder", str(tmp_path)]) == 2
