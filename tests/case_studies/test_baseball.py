import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from case_studies import baseball


def test_table_1():
    players = baseball.season(1970)
    ours = baseball.predictions(players, list(baseball.TABLE_1))
    assert_allclose(ours, baseball.TABLE_1.loc[players["hits"]], rtol=0, atol=0.002)


@pytest.mark.parametrize(
    ("year", "printed", "sizes"),
    [(1970, baseball.TABLE_2, (18, 18)), (2005, baseball.TABLE_3, (567, 499))],
)
def test_tables_2_and_3(dataset, year, printed, sizes):
    dataset(f"baseball_{year}")
    players = baseball.season(year)
    assert (len(players), (players["later_at_bats"] > 0).sum()) == sizes
    ours = baseball.scores(players, {name: baseball.METHODS[name] for name in printed.index}, 0)
    columns = ["TSE*", "Brier × 10"]
    assert_allclose(ours[columns], printed[columns], rtol=0, atol=0.002)


def test_the_bootstrap_gives_the_papers_standard_errors_for_2005(dataset):
    dataset("baseball_2005")
    names = ["Stein 1", "Stein 2", "Mean 1", "Mean 2"]
    ours = baseball.scores(baseball.season(2005), {n: baseball.METHODS[n] for n in names}, 300)
    # Both are Monte Carlo estimates, and the paper prints one digit of the second.
    assert_allclose(ours["TSE* SE"], baseball.TABLE_3.loc[names, "TSE* SE"], rtol=0.15)
    assert_allclose(ours["Brier SE"], baseball.TABLE_3.loc[names, "Brier SE"], atol=0.0015)


def test_the_npml_of_1970_has_the_papers_two_atoms():
    players = baseball.season(1970)
    (atoms, loglik), (printed, printed_loglik) = baseball.npml(players), baseball.NPML_1970
    assert_allclose(list(atoms), list(printed), rtol=0, atol=0.002)
    assert_allclose(list(atoms.values()), list(printed.values()), rtol=0, atol=0.01)
    assert loglik == pytest.approx(printed_loglik, abs=1e-3)
    assert loglik >= baseball.kernel_loglik(players, printed)


def test_the_command_prints_everything(dataset, tmp_path, capsys):
    dataset("baseball_2005")
    assert baseball.main(["--draws", "2", "--no-r", "--output", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert all(text in out for text in ("0.344 (0.344)", "0.548 (0.548)", "pitcher * at_bats"))
    assert (tmp_path / "baseball-figure-1.png").read_bytes().startswith(b"\x89PNG")


def test_1970_runs_offline_and_a_miss_fails(monkeypatch, tmp_path, capsys):
    load = ms.datasets.load

    def offline(name):
        if name != "baseball_1970":
            raise ms.MixshrinkError("No network.")
        return load(name)

    monkeypatch.setattr(ms.datasets, "load", offline)
    arguments = ["--draws", "0", "--no-r", "--output", str(tmp_path)]
    assert baseball.main(arguments) == 0
    assert "Table 3 and Figure 1 are left out. No network." in capsys.readouterr().out
    monkeypatch.setattr(baseball, "TABLE_1", baseball.TABLE_1 + np.eye(12, 6) * 0.004)
    assert baseball.main(arguments) == 1
