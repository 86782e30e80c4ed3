"""`mixshrink forecast` with neither --members nor --likelihood."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import run
from tests.dynamic.made_up import fit, long, wandering

MONTHS = pd.date_range("2023-07-01", periods=9, freq="MS")
RNG = np.random.default_rng(0)
ROWS = long(
    wandering(RNG, 6, 9), MONTHS, x=RNG.normal(size=(6, 9)), k=RNG.integers(1, 9, (6, 9)), n=12
)
ROWS["id"] = ROWS["id"].map("00{}".format)
EXPECTED = fit(ROWS)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.assign(t=ROWS["t"].dt.strftime("%b-%y")).to_csv("a.csv", index=False)


def forecast(flags):
    return run("forecast", "a.csv", "--unit", "id", "--time", "t", *flags.split())


@pytest.mark.parametrize("form", ["%Y-%m", "%b-%y", "%Y%m", "%Y-%m-%d", "%d %b %Y"])
def test_no_other_flag_is_needed_and_the_output_has_dates(form):
    ROWS.assign(t=ROWS["t"].dt.strftime(form)).to_csv("a.csv", index=False)
    done = forecast("--value y")
    assert done.out.splitlines()[1].startswith("000,2024-04-01,")
    assert "Step: 1 month" in done.err
    np.testing.assert_allclose(done.table["upper"], EXPECTED.predict()["upper"], rtol=1e-5)
    assert forecast("--value y --likelihood ar1").code == 0


def test_new_rows_and_a_saved_fit(tmp_path):
    (tmp_path / "new.csv").write_text("id,t,x,n\n003,Apr-24,1,20\n3a,2024-05,0,50\n")
    flags = "--successes k --trials n --covariates x"
    found = forecast(f"{flags} --new new.csv --save a.fit --plot a.png --report a.html").table
    new = pd.read_csv("new.csv", dtype={"id": str})
    expected = fit(ROWS, successes="k", trials="n", covariates="x").predict(new)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=1e-5)
    assert run("predict", "a.fit", "new.csv").table.equals(found)
    assert (tmp_path / "a.png").stat().st_size and "<img" in (tmp_path / "a.html").read_text()


def test_levels_a_backtest_and_a_wide_file():
    present = forecast("--value y --present").table
    np.testing.assert_allclose(present["estimate"], EXPECTED.table["estimate"], rtol=1e-5)
    done = forecast("--value y --backtest --origins 1")
    assert list(done.table["method"]) == ["forecast", "last_value", "arms"]
    assert done.err.splitlines()[-1].startswith("Verdict:")
    ROWS.assign(t=ROWS["t"].dt.strftime("%Y-%m")).pivot(index="id", columns="t", values="y").to_csv(
        "a.csv"
    )
    found = forecast("--wide 2023-07:2024-03 --horizon 2").table
    np.testing.assert_allclose(
        found["estimate"], EXPECTED.predict(horizon=2)["estimate"], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --value; or --successes and --trials"),
        ("--value y --covariates x", "future values of 'x'. Give --new with"),
        ("--value y --season soon", "--season takes"),
        ("--value y --window 3", "--window applies only with --members"),
        ("--value y --season 4 --likelihood ar1", "--season does not apply"),
        ("--value y --present --horizon 2", "--horizon does not apply with --present"),
        ("--value y --report a.pdf", "html"),
    ],
)
def test_bad_flags(flags, message):
    done = forecast(flags)
    assert done.code == 2
    assert message in " ".join(done.err.split())
