"""Every flag does something, or is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from tests.cli.running import run
from tests.ensemble.made_up import fitted, weather

TABLE = weather("normal")
COLUMNS = "w.csv --unit site --value y"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("w.csv", index=False)
    TABLE.tail(3).to_csv("new.csv", index=False)


def call(text):
    return run(*text.split())


def test_top_adds_ranks_and_keeps_the_interval():
    fit, table = ms.shrink(TABLE, unit="site", value="y"), call(f"fit {COLUMNS} --top 3").table
    np.testing.assert_allclose(table[["rank", "rank_lower", "rank_upper", "p_top"]], fit.rank(3))
    np.testing.assert_allclose(table[["lower", "upper"]], fit.interval())


@pytest.mark.parametrize("command", ["fit", "compare --methods james_stein,morris"])
def test_plot_writes_a_picture(command):
    assert call(f"{command} {COLUMNS} --plot p.png").code == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert ".svg" in call(f"{command} {COLUMNS} --plot p.bmp").err


def test_predict_asks_both_forecasters_in_the_same_words():
    arms = ms.fit_arms(TABLE, unit="site", likelihood=ms.likelihoods.Normal("y"))
    for fit, scheme in (arms, {}), (fitted(TABLE, "normal"), {"scheme": "sARMS"}):
        fit.save("f.fit")
        flags = "--level 0.8 --quantiles 0.9 --threshold 281" + " --scheme sARMS" * bool(scheme)
        table = call(f"predict f.fit new.csv {flags}").table
        expected = fit.predict(TABLE.tail(3), level=0.8, quantiles=0.9, threshold=281, **scheme)
        names = ["estimate", "sd", "lower", "upper", "q0.9", "p_above_281"]
        np.testing.assert_allclose(table[names], expected[names])
        np.testing.assert_allclose(table["q0.9"], table["upper"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("predict new.csv f.fit", "The fit comes first"),
        ("predict f.fit new.csv --threshold 0", "--threshold applies only"),
        ("predict f.fit new.csv --scheme sBMA", "--scheme applies only"),
        ("methods morris -o m.csv", "--output is for the list"),
        (f"fit {COLUMNS} --top 0", "--top must be"),
        (f"fit {COLUMNS} --mode 0 --option mode=1", "Keep one"),
        (f"fit {COLUMNS} --method ebnm --option mode=0 --option mode=1", "twice"),
    ],
)
def test_what_would_do_nothing_is_refused(arguments, message):
    ms.shrink(TABLE, unit="site", value="y").save("f.fit")
    done = call(arguments)
    assert done.code == 2
    assert message in done.err


@pytest.mark.parametrize("use", ["--likelihood ar1", "--members a,b --family normal --window 10"])
def test_dropped_rows_are_reported_once(use):
    pd.concat([TABLE, TABLE.tail(1).assign(site=None)]).to_csv("w.csv", index=False)
    done = call(f"forecast {COLUMNS} --time day {use}")
    assert (done.code, done.err.count("Dropped 1 row")) == (0, 1)
