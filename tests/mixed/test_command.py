import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from mixshrink.cli import main
from tests.mixed.designs import school

FORMULA = "y ~ x + f + (x | room)"


@pytest.fixture
def run(tmp_path, capsys):
    data = school()
    data.assign(room=data["room"].map("{:03}".format)).to_csv(tmp_path / "data.csv", index=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["lmer", str(tmp_path / "data.csv"), *map(str, arguments)])
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_a_pipe_gets_the_fixed_effects(run):
    code, out, _ = run(FORMULA, "--ml", "--weights", "w")
    expected = ms.lmer(FORMULA, school(), False, "w").coefficients()
    assert code == 0
    assert_allclose(pd.read_csv(io.StringIO(out), index_col="term"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("summary", "fit by REML"),
        ("random", "room,007,x,"),
        ("variances", "room,(Intercept),x,"),
        ("fitted", "row,estimate,sd,lower,upper,residual"),
    ],
)
def test_the_other_tables(run, table, text):
    assert text in run(FORMULA, "--table", table)[1]


def test_counts_can_be_saved_and_drawn(run, tmp_path):
    formula = "cbind(hits, 6 - hits) ~ x + (1 | room)"
    files = "--save", tmp_path / "fit", "--plot", tmp_path / "plot.png"
    assert run(formula, "--family", "binomial", "--n-agq", 5, *files)[0] == 0
    expected = ms.glmer(formula, school(), "binomial", 5).loglik
    assert ms.load(tmp_path / "fit").loglik == pytest.approx(expected)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["y ~ (1 | rom)"], "Did you mean 'room'"),
        (["y ~ x"], "no random effect"),
        (["f ~ (1 | room)"], "'f'"),
        ([FORMULA, "--n-agq", 3], "--family"),
    ],
)
def test_bad_input_exits_2(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("events ~ x + (1 | room)", {"family": "nbinom2", "zero_inflation": "1"}),
        ("hits ~ x + (1 | room)", {"family": "ordinal", "link": "probit"}),
        ("y ~ x", {"correlation": "exchangeable(room)", "variance_by": "f"}),
    ],
)
def test_families_and_structures_have_flags(run, formula, options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    expected = (ms.glmer if "family" in options else ms.lmer)(formula, school(), **options)
    found = pd.read_csv(io.StringIO(run(formula, *flags)[1]), index_col="term")
    assert_allclose(found.loc[expected.fixef.index], expected.coefficients(), rtol=1e-3)
    for table in ("summary", "variances", "fitted"):
        assert run(formula, *flags, "--table", table)[0] == 0
