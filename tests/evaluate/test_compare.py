import io

import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from mixshrink.cli import main


def ratings(spread):
    rng = np.random.default_rng(0)
    film = rng.integers(0, 80, 400)
    return pd.DataFrame({"film": film, "y": rng.normal(rng.normal(0, spread, 80)[film])})


@pytest.mark.parametrize(("spread", "differ"), [(0, False), (1, True)])
def test_the_verdict_follows_the_truth(spread, differ):
    result = ms.compare(ratings(spread), unit="film", value="y", methods=["mle", "double"])
    assert (result.best, result.units_differ) == ("double", differ)
    assert list(result.table.index) == ["double", "mle"]
    assert ("does not show" in result.summary()) != differ


def test_the_latest_rows_are_held_out_and_scored_by_hand():
    data = pd.DataFrame(
        {
            "g": list("aaabbbccc"),
            "day": ["2024-01-10", "2024-01-02", "2024-01-01"] * 3,
            "y": [5, 1, 1, 2, 2, 4, 9, 6, 4.0],
        }
    )
    table = ms.compare(data, unit="g", value="y", time="day", methods=["mle", "mean"]).table
    own, pooled = np.array([16, 1, 16]), np.array([4, 1, 36])
    assert list(table.loc["mle"]) == pytest.approx([own.mean(), 0, 0])
    gaps = pooled - own
    assert list(table.loc["mean"]) == pytest.approx(
        [pooled.mean(), gaps.mean(), gaps.std(ddof=1) / 3**0.5]
    )


def test_every_suitable_method_is_scored_and_its_name_works_in_shrink(tmp_path):
    batting = ms.datasets.load("baseball_1970")
    result = ms.compare(batting, successes="hits", trials="at_bats")
    assert {"mle", "mean", "arms", "npml", "beta_binomial", "hierarchical"} <= set(
        result.table.index
    )
    assert result.table.loc["mle", "difference"] > 0
    for name in result.table.index:
        assert (
            len(ms.shrink(batting, successes="hits", trials="at_bats", method=name).estimate) == 18
        )
    result.save(tmp_path / "saved")
    assert ms.load(tmp_path / "saved").summary() == result.summary()
    assert len(result.plot().axes[0].get_yticks()) == len(result.table)


def test_a_method_that_cannot_run_is_named():
    result = ms.compare(count=[1, 5, 9], methods={"own": "mle", "stein": ms.JamesStein()})
    assert list(result.table.index) == ["own"]
    assert "stein could not run" in result.notes[-1]


def test_nothing_to_hold_out_is_an_error():
    with pytest.raises(ms.InputError, match="data to spare"):
        ms.compare(successes=[0, 1, 1, 0])


def test_the_command_prints_the_same_table(tmp_path, capsys):
    ratings(1).to_csv(tmp_path / "r.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "compare",
                str(tmp_path / "r.csv"),
                "--unit",
                "film",
                "--value",
                "y",
                "--methods",
                "mle, double",
            ]
        )
    out, err = capsys.readouterr()
    assert not stop.value.code
    expected = ms.compare(ratings(1), unit="film", value="y", methods=["mle", "double"]).table
    assert np.allclose(pd.read_csv(io.StringIO(out), index_col=0), expected)
    assert "worth modelling" in err


def test_real_differences_are_found_among_few_units_and_false_ones_are_rare():
    rng, film = np.random.default_rng(0), np.repeat(np.arange(25), 6)

    def share_found(spread):
        tables = (
            {"unit": film, "value": rng.normal(rng.normal(0, spread, 25)[film])} for _ in range(25)
        )
        return np.mean([ms.compare(**t, methods=["mss_pooled"]).units_differ for t in tables])

    assert share_found(0.7) > 0.8
    assert share_found(0) < 0.1
