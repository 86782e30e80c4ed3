import numpy as np
import pytest

from r_bridge.report import Check, Report, close, excused, optimum


@pytest.mark.parametrize(
    ("ours", "r", "verdict"),
    [
        (1.0, 1.05, "agree"),
        (1.0, 1.2, "disagree"),
        (np.inf, np.inf, "agree"),
        (np.inf, 1.0, "disagree"),
        (np.nan, np.nan, "disagree"),
        ([0, np.nan, 0.05], [0, 0, 0], "disagree"),
        ([1, 1], [1], "disagree"),
        ([], [], "not run"),
    ],
)
def test_close(ours, r, verdict):
    assert close("x", ours, r, 0.1).verdict == verdict


def test_an_array_shows_the_entry_that_uses_most_of_its_tolerance():
    check = close("x", [5, 1.5], [0, 1], [100, 1])
    assert (check.ours, check.r, check.difference, check.tolerance) == (1.5, 1, 0.5, 1)


def test_only_a_higher_optimum_excuses_a_difference():
    moved, lost = close("x", 1, 2, 0.1), close("y", np.nan, 2, 0.1)
    found = {
        ours: [(o := optimum("loglik", ours, -10, 0.1)).verdict]
        + [check.verdict for check in excused([moved, lost], o)]
        for ours in (-9, -10, -11, np.inf)
    }
    assert found == {
        -9: ["better", "better", "disagree"],
        -10: ["agree", "disagree", "disagree"],
        -11: ["disagree"] * 3,
        np.inf: ["disagree"] * 3,
    }


@pytest.mark.parametrize(
    ("verdicts", "overall", "ok"),
    [
        (["agree", "not run"], "agree", True),
        (["agree", "better"], "better", True),
        (["better", "disagree", "not run"], "disagree", False),
        (["not run"], "not run", False),
        ([], "not run", False),
    ],
)
def test_the_overall_verdict(verdicts, overall, ok):
    report = Report(tuple(Check("x", verdict) for verdict in verdicts))
    assert (report.verdict, report.ok, bool(report)) == (overall, ok, ok)
    assert report.table["verdict"].tolist() == verdicts
    assert f"Verdict: {overall}" in report.summary()


def test_names_are_escaped_in_a_notebook():
    assert "<script>" not in Report.not_run("<script>", "No R.")._repr_html_()
