import gzip
import inspect
import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.cli.options import Reading
from mixshrink.cli.tables import print_table
from mixshrink.methods import METHODS
from tests.cli.running import command, run, spawn

BATTING = ms.datasets.load("baseball_1970")
ROLES = {"unit": "player", "successes": "hits", "trials": "at_bats"}
FLAGS = ["--unit", "player", "--successes", "hits", "--trials", "at_bats"]


@pytest.fixture
def batting(tmp_path):
    BATTING.to_csv(path := tmp_path / "batting.csv", index=False)
    return path


def assert_prints(result, table):
    pd.testing.assert_frame_equal(result.table, table.reset_index(), rtol=1e-13, check_dtype=False)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--method arms --level 0.8", {"method": "arms", "level": 0.8}),
        ("--method james_stein --option transform=plain", {"method": ms.JamesStein("plain")}),
        ("--method arms --option exact=false", {"method": ms.ARMS(exact=False)}),
        ("--covariates later_at_bats", {"covariates": "later_at_bats"}),
        ("--prior-family normal --mode estimate", {"method": ms.EBNM("normal", mode="estimate")}),
        ("--method ebnm --mode 0.5", {"method": ms.EBNM(mode=0.5)}),
    ],
)
def test_a_pipe_gets_what_python_gives(batting, flags, arguments):
    expected = ms.shrink(BATTING, **ROLES, **arguments).table
    assert_prints(run("fit", batting, *FLAGS, *flags.split()), expected)


def test_the_interval_can_be_chosen(batting):
    table = run("fit", batting, *FLAGS, "--interval", "narrowest").table
    expected = ms.shrink(BATTING, **ROLES).interval(kind="narrowest")
    np.testing.assert_allclose(table[["lower", "upper"]], expected, rtol=1e-13)


def test_there_is_a_flag_for_each_argument_of_shrink():
    text = run("fit", "--help").out
    names = inspect.signature(ms.shrink).parameters.keys() - {"data", "executor"}
    assert [name for name in [*names, "scheduler"] if f"--{name} " not in text] == []


def test_constants_wide_tables_and_rows_as_units(tmp_path, batting):
    expected = ms.shrink(BATTING, successes="hits", trials=45).table.rename_axis("unit")
    assert_prints(run("fit", batting, "--successes", "HITS", "--trials", "45"), expected)
    (path := tmp_path / "wide.csv").write_text("u,a,b,c\n007,1,2,\n7,4,,6\nNA,3,1,2\n=1+1,9,,\n")
    result = run("fit", path, "--unit", "u", "--value", "a,b", "--value", "c")
    cells = [line.split(",")[:3] for line in result.out.splitlines()[1:]]
    assert cells == [
        ["007", "2", "1.5"],
        ["7", "2", "5.0"],
        ["NA", "3", "2.0"],
        ["=1+1", "1", "9.0"],
    ]
    assert "Dropped" not in result.err


def test_only_the_columns_in_use_can_be_ambiguous(tmp_path):
    rows = "".join(f'{u},{k},"1,234",03/04/2024,0,0\n' for u, k in zip("abcd", "135 ", strict=True))
    (path := tmp_path / "data.csv").write_text("u,k,years,day,x,x\n" + rows)
    result = run("fit", path, "--unit", "u", "--count", "k")
    assert result.table["raw"].tolist() == [1, 3, 5]
    assert result.err.count("Dropped 1 row of 4") == 1
    flags = ["fit", path, "--unit", "u", "--count", "k", "--exposure", "years"]
    assert "--decimal" in run(*flags).err
    assert run(*flags, "--decimal", ".").table["n"].tolist() == [1234] * 3


def test_a_category_spelled_in_two_ways_is_pointed_out(tmp_path):
    (path := tmp_path / "data.csv").write_text("arm,y\nlow,1\nLow,2\nhigh,3\n")
    with pytest.warns(ms.MixshrinkWarning, match="both 'low' and 'Low'"):
        assert Reading().read(path, others=["arm"])["arm"].nunique() == 3


def test_output_save_and_report(batting, tmp_path):
    table, saved, page = (tmp_path / name for name in ("out.parquet", "fit.msfit", "fit.html"))
    result = run("fit", batting, *FLAGS, "-o", table, "--save", saved, "--report", page)
    assert (result.code, result.out) == (0, "")
    pd.testing.assert_frame_equal(ms.read_table(table), ms.load(saved).table.reset_index())
    assert "Roberto Clemente" in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Say which columns hold the data.*--value"),
        ("--successes hit", "Did you mean 'hits'"),
        ("--successes at_bats --trials hits", "row 2 has 45"),
        ("--count player", "must hold numbers, but row 2 has 'Roberto Clemente'"),
        ("--count hits --method arm", "Did you mean 'arms'"),
        ("--count hits --method beta_binomial", "does not take rates"),
        ("--count hits --method arms --option exact=perhaps", "exact takes true, false"),
        ("--count hits --method arms --option exac=true", "Did you mean 'exact'"),
        ("--count hits --option exact", "name=value"),
        ("--count hits --method arms --mode 0", "belong to method ebnm"),
        ("--count hits --level 95", "between 0 and 1"),
        ("--count hits --interval widest", "narrowest"),
        ("--count hits -o out.doc", "End it with"),
        ("--count hits -o nowhere/out.csv", "does not exist"),
        ("--count hits --save nowhere/fit", "does not exist"),
        ("--count hits --header-row 99", "--header-row is 99"),
        ("--count hits --wrong", "No such option"),
    ],
)
def test_bad_input_exits_2_with_a_message(batting, flags, message):
    result = run("fit", batting, *flags.split())
    assert (result.code, result.out) == (2, "")
    assert re.search(message, result.err)


def test_the_input_is_never_overwritten(batting):
    before = batting.read_bytes()
    for flag in ("-o", "--save", "--report"):
        assert "is the file being read" in run("fit", batting, *FLAGS, flag, batting).err
    assert batting.read_bytes() == before


def test_methods():
    table = run("methods").table.set_index("method")
    assert table.index.tolist() == list(METHODS)
    assert table.loc["beta_binomial", "default_for"] == "proportions"
    assert "--option variance_prior=lognormal" in run("methods", "double").out
    assert run("methods", "doubel").code == 2


def test_version():
    assert run("--version").out == f"mixshrink {ms.__version__}\n"


def test_help_imports_nothing_heavy():
    probe = [sys.executable, "-X", "importtime", "-m", "mixshrink", "--help"]
    done = subprocess.run(probe, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "scipy", "pyarrow", "matplotlib"}


def test_compressed_standard_input_in_an_ascii_locale():
    data = gzip.compress("u;k\nZürich;1\n東京;2\nc;9\n".encode("utf-16"))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = spawn("fit", "-", "--unit", "u", "--count", "k", input=data, env=ascii_only)
    assert result.table["u"].tolist() == ["Zürich", "東京", "c"]


def test_a_reader_that_leaves_early_is_no_error(tmp_path):
    (path := tmp_path / "many.csv").write_text("k\n" + "1\n2\n" * 5000)
    arguments = command("fit", path, "--count", "k", "--method", "mle")
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def on_terminal(table):
    with redirect_stdout(io.StringIO()) as screen:
        print_table(pd.DataFrame(table))
    return screen.getvalue()


def test_a_terminal_shows_labels_as_text():
    screen = on_terminal({"unit": ["[bold]a[/]", "\x1b[2Jb", ":smile:"]})
    assert screen.split()[2:] == ["[bold]a[/]", "\\x1b[2Jb", ":smile:"]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([0.34412, 0.2], ["0.344", "0.200"]),
        ([1e9 + 0.25, 1e9 + 0.5], ["1000000000.25", "1000000000.50"]),
        ([1.234e-12, 5e-12], ["1.23e-12", "5.00e-12"]),
        ([np.nan, np.inf, 3.0], ["inf", "3"]),
    ],
)
def test_a_terminal_shows_the_digits_that_differ(values, shown):
    assert on_terminal({"x": values}).split()[2:] == shown


def test_a_terminal_shows_the_ends_of_a_long_table():
    assert "40 of 1,000 rows" in on_terminal({"x": np.arange(1000)})


def test_a_terminal_gets_the_ranking_and_a_pipe_keeps_its_order(tmp_path, monkeypatch):
    rows = pd.DataFrame({"film": [f"Film {i}" for i in range(30)] * 3})
    rows.assign(stars=(rows.index * 7) % 30 + rows.index // 30).to_csv(
        tmp_path / "f.csv", index=False
    )
    call = ("fit", tmp_path / "f.csv", "--unit", "film", "--value", "stars", "--top", 3)
    piped, ordered = run(*call).table, run(*call, "--sort").table
    assert piped["film"].tolist() == rows["film"][:30].tolist()
    assert ordered.equals(piped.sort_values("estimate", ascending=False, ignore_index=True))
    monkeypatch.setattr("mixshrink.cli.options.Output.on_terminal", True)
    monkeypatch.setenv("COLUMNS", "80")
    lines = run(*call).out.splitlines()
    assert lines[0].startswith("stars by film")
    assert [" ".join(line.split()[1:3]) for line in lines[-3:]] == ordered["film"][:3].tolist()
    assert sum("Film" in line for line in lines) == 3
    assert max(map(len, lines)) <= 80


def test_it_says_which_files_it_wrote(tmp_path):
    (tmp_path / "in.csv").write_text("x\n1\n2\n3\n9\n")
    paths = tmp_path / "out.csv", tmp_path / "out.fit"
    done = run(
        "fit", tmp_path / "in.csv", "--estimate", "x", "--se", 1, "-o", paths[0], "--save", paths[1]
    )
    assert f"Wrote {paths[0]}, {paths[1]}." in done.err
