"""The report, the plots, the summary's width and the command's new tables."""

import io
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from mixshrink.cli import main
from mixshrink.mixed.reporting import checks
from mixshrink.results import page as layout
from tests.mixed.reporting.trials import VISITS, fit_to, fitted, trial

FORMULA = "score ~ arm * visit + (1 | patient)"


def page_of(fit, tmp_path, *which, **options):
    fit.report(tmp_path / "page.html", *which, **options)
    return (tmp_path / "page.html").read_text()


@pytest.fixture(autouse=True)
def quick_pages(monkeypatch):
    """Drawing and simulating take most of a page's time. The contract's tests do both in full."""
    monkeypatch.setattr(
        checks, "check", lambda fit, draws, seed, own=checks.check: own(fit, 99, seed)
    )
    monkeypatch.setattr(layout, "_image", lambda figure, description: "")


def tables_of(page):
    """By caption, the rows of cells."""
    return {
        unescape(caption): [
            re.findall("<td[^>]*>(.*?)</td>", unescape(row)) for row in body.split("</tr>")[1:-1]
        ]
        for caption, body in re.findall("<caption>(.*?)</caption>(.*?)</table>", page)
    }


def numbers(cells):
    return [float(cell.replace("−", "-")) for cell in cells]


def test_a_trials_page_has_the_treatment_effect_at_each_visit(tmp_path):
    fit = fitted("intercept")
    page = page_of(fit, tmp_path, control="Placebo", method="kenward_roger")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *(
            "Tests of the terms",
            "Effect of arm, by visit",
            "Coefficients",
            "Variances",
            "Checks",
            "Methods",
        )
    ]
    options = {"at": {"visit": VISITS}, "control": "Placebo", "method": "kenward_roger"}
    for caption, baseline in (
        ("Levels of arm compared with Placebo at each visit", None),
        ("Changes from visit = Baseline compared with Placebo", "Baseline"),
    ):
        rows = tables_of(page)[caption]
        expected = fit.pairwise("arm", "visit", baseline=baseline, **options)
        assert [row[0] for row in rows if row[0]] == VISITS[bool(baseline) :]
        assert [row[1] for row in rows] == list(expected.index.get_level_values(1))
        assert_allclose(
            [numbers(row[2:4]) for row in rows], expected[["estimate", "sd"]], atol=0.006
        )
    methods = unescape(page.split("<h2>Methods</h2>")[1])
    for words in (
        "REML",
        "had a random intercept",
        "Kenward",
        "Dunnett",
        "36 levels",
    ):
        assert words in methods


@pytest.mark.parametrize(
    ("name", "fixed", "words"),
    [
        ("slope", "arm * week", "Slopes compared"),
        ("exchangeable", "1", "residuals had an exchangeable correlation"),
        ("hurdle", "arm + ns(age, 2)", "excess zeros, whose probability"),
        ("ordinal", "arm", "Odds ratio"),
    ],
)
def test_other_models_have_a_page(name, fixed, words, tmp_path):
    page = page_of(fitted(name, fixed), tmp_path)
    assert words in page
    assert not re.search(r"\bnan\b", page, re.IGNORECASE)


@pytest.mark.filterwarnings("ignore::mixshrink.MixshrinkWarning")
def test_the_page_shows_what_is_wrong_and_escapes_labels(tmp_path):
    data = trial().query("arm != 'Low' or week != 4").replace({"High": "<b>$x^$</b>"})
    data.loc[data.index[:2], "patient"] = np.nan
    page = page_of(ms.glmer("clumped ~ arm * visit + (1 | patient)", data, "poisson"), tmp_path)
    assert "<b>" not in page
    assert "no row has" in page
    assert "2 rows" in page.split("<h2>Methods</h2>")[1]
    assert page.index('class="caution">The counts vary') < page.index("<table")


def test_the_plot_draws_the_means_with_visits_in_their_order():
    fit = fitted("poisson")
    (ax,) = fit.plot_means().axes
    table = fit.marginal_means("arm", "visit", {"visit": VISITS}, scale="response").xs(
        "Low", level="arm"
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == VISITS
    assert [text.get_text() for text in ax.get_legend().texts] == ["High", "Low", "Placebo"]
    assert_allclose(ax.lines[1].get_ydata(), table["estimate"])
    assert_allclose(np.array(ax.collections[1].get_segments())[..., 1], table[["lower", "upper"]])


@pytest.mark.parametrize(
    ("names", "shuffled", "expected"),
    [
        (["pre", "mid", "post", "later"], False, ["pre", "mid", "post", "later"]),
        (VISITS, True, VISITS),
    ],
)
def test_the_order_of_visits_comes_from_the_rows_or_their_numbers(names, shuffled, expected):
    data = trial().replace(dict(zip(VISITS, names, strict=True)))
    fit = fit_to(data.sample(frac=1, random_state=0) if shuffled else data, "unstructured")
    assert [label.get_text() for label in fit.plot().axes[0].get_xticklabels()] == expected


def test_a_number_is_drawn_as_a_curve():
    fit = fitted("intercept", "poly(age, 2)")
    age, mean = fit.plot_means("age").axes[0].lines[0].get_data()
    assert (min(age), max(age)) == (fit.data["age"].min(), fit.data["age"].max())
    assert_allclose(mean, fit.predict(pd.DataFrame({"age": age}), random=False))
    assert len(fit.plot_residuals(99).axes[1].lines[1].get_xdata()) == len(fit.data)


def test_long_names_keep_the_summary_within_a_terminal():
    data = trial().replace({"Low": "A low dose, taken twice a day with food, " * 2 + "or without"})
    lines = fit_to(data, "intercept").summary().splitlines()
    assert max(map(len, lines)) <= 80
    assert "The correlations of the 12 fixed effects are left out" in lines[-1]
    assert "Correlation of fixed effects:" in fitted("intercept", "arm").summary()


@pytest.fixture
def run(tmp_path, capsys):
    trial().to_csv(tmp_path / "data.csv", index=False)

    def run(*arguments, formula=FORMULA):
        with pytest.raises(SystemExit) as stop:
            main(["lmer", str(tmp_path / "data.csv"), formula, *map(str, arguments)])
        out, err = capsys.readouterr()
        table = pd.read_csv(io.StringIO(out)) if out else None
        return stop.value.code or 0, table, " ".join(err.split())

    return run


IN_ORDER = {"at": {"visit": VISITS}}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--table anova", lambda fit: fit.anova()),
        (
            "--table anova --type 2 --method kenward-roger",
            lambda fit: fit.anova(type=2, method="kenward_roger"),
        ),
        ("--table means", lambda fit: fit.marginal_means("arm", "visit", **IN_ORDER)),
        (
            "--means arm --at visit=Baseline",
            lambda fit: fit.marginal_means("arm", at={"visit": "Baseline"}),
        ),
        (
            "--table comparisons --means arm --adjust holm",
            lambda fit: fit.pairwise("arm", adjust="holm"),
        ),
        (
            "--table comparisons --reference Placebo --baseline Baseline",
            lambda fit: fit.pairwise(
                "arm", "visit", control="Placebo", baseline="Baseline", **IN_ORDER
            ),
        ),
        ("--table profile --level 0.9", lambda fit: fit.profile(0.9)),
        ("--table checks", lambda fit: fit.check().table[["observed"]]),
    ],
)
def test_the_commands_tables_are_the_fits(run, flags, expected):
    code, table, _ = run(*flags.split())
    expected = expected(fitted("intercept"))
    assert code == 0
    assert table.iloc[:, expected.index.nlevels - 1].tolist() == list(
        expected.index.get_level_values(-1)
    )
    assert_allclose(table[list(expected)], expected, rtol=1e-4)


def test_slopes_and_ratios_from_the_command(run):
    formula, fit = "count ~ arm * week + (1 | patient)", fitted("poisson", "arm * week")
    flags = "--family", "poisson", "--table", "comparisons"
    _, table, _ = run(*flags, "--slope", "week", "--scale", "link", formula=formula)
    assert_allclose(table["p"], fit.pairwise("arm", slope="week")["p"], rtol=1e-4)
    _, table, notes = run(*flags, "--at", "week=4,8", formula=formula)
    expected = fit.pairwise("arm", "week", at={"week": [4, 8]}, scale="ratio")
    assert_allclose(table["estimate"], expected["estimate"], rtol=1e-5)
    assert "Tukey" in notes


def test_one_command_writes_the_page_and_the_plot(run, tmp_path):
    files = "--report", tmp_path / "page.html", "--plot", tmp_path / "means.svg"
    code, table, _ = run("--reference", "arm=Placebo", *files)
    assert code == 0
    assert {"armHigh", "armLow"} < set(table["term"])
    assert "Levels of arm compared with Placebo at each visit" in tables_of(
        (tmp_path / "page.html").read_text()
    )
    assert (tmp_path / "means.svg").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reference arm=placebo", "Did you mean 'Placebo'"),
        ("--reference Arm=Placebo", "Did you mean 'arm'"),
        ("--reference nothing", "arm=Placebo"),
        ("--reference week=4", "factor(week)"),
        ("--reference Low --correlation ar1(factor(arm)|site)", "relevel"),
        ("--means visit", "fixed-effect predictor 'visit'"),
        ("--at week", "week=4,8"),
        ("--report page.pdf", ".html"),
        ("--method kr", "kenward_roger"),
    ],
)
def test_bad_flags_exit_2(run, flags, message):
    code, table, err = run(*flags.split(), formula="score ~ arm * week + (1 | patient)")
    assert (code, table) == (2, None)
    assert message in err


def test_separated_outcomes_still_have_a_page(tmp_path):
    data = trial().assign(well=lambda t: np.where(t["arm"] == "Low", 1, t["well"]))
    page = page_of(fit_to(data, "binary", "arm"), tmp_path)
    assert 'class="caution">The fit did not converge' in page
    assert max(len(cell) for rows in tables_of(page).values() for row in rows for cell in row) < 40


def test_a_terminal_gets_small_p_values_and_short_degrees_of_freedom(tmp_path, capsys, monkeypatch):
    trial(kept=1).to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.setattr("mixshrink.cli.options.Output.on_terminal", True)
    formula = "score ~ visit + (1 | patient)"
    with pytest.raises(SystemExit):
        main(["lmer", str(tmp_path / "data.csv"), formula, "--table", "comparisons"])
    out, table = capsys.readouterr().out, ms.lmer(formula, trial(kept=1)).pairwise("visit")
    assert f"{table['p'].min():#.3g}" in out
    assert " 105 " in out
