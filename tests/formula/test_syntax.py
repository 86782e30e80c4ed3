import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixshrink import InputError
from mixshrink.formula import Design, columns_of
from mixshrink.formula.model import ModelFormula
from mixshrink.formula.syntax import parse, quoted

FRAME = pd.DataFrame({"a": [1.0, 2, 4, 7], "b": list("uvuv"), "c": [True, False, False, True]})
PIECES = [
    *"abc01 2()+-*/:^|~,=`'.!<",
    "I(",
    "log(",
    "poly(",
    "factor(",
    "scale(",
    "ifelse(",
    "%in%",
]


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("I(x**2)", "I(x^2)"),
        ("log( a+1 ,base=2.0)", "log(a + 1, base = 2)"),
        ("I(-a^2/b*3L)", "I(-a^2/b * 3)"),
        ("`x`+`my col`+größe", "x + `my col` + größe"),
        ("I(g=='a\"b')", 'I(g == "a\\"b")'),
    ],
)
def test_a_tree_prints_as_r_prints_it(text, printed):
    assert str(parse(text)) == printed
    assert parse(printed) == parse(text)


@given(st.text(min_size=1).filter(lambda name: name != "."))
def test_any_name_can_be_quoted(name):
    assert columns_of(f"log({quoted(name)})") == (name,)


@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_design_or_an_input_error(text):
    try:
        design = Design.fit(text, FRAME)
    except InputError:
        return
    assert design.matrix(FRAME).shape == (4, len(design.names))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "Unknown function"),
        ("np.log(a)", "Did you mean 'log'"),
        ("a.__class__", "Unknown column"),
        ("I(a[0])", "no meaning"),
        ("{a + 1}", "no meaning"),
        ("I(lambda: 1)", "Unknown column"),
        ("my col", "back quotes"),
        ("a +", "is missing"),
        ("`a", "never closed"),
        ("2 * a", r"inside I\(\)"),
        ("a > 1", r"write I\(a > 1\)"),
        ("a^0.5", r"write I\(a\^0.5\)"),
        ("y ~ a", "only the predictors"),
        ("(1 | b)", "main formula"),
        ("offset(a)", "main formula"),
        ("log(a, 2, 3)", "wrong arguments"),
        ("poly(a, 1e9)", "whole number from 1 to 25"),
        ("(" * 5000 + "a" + ")" * 5000, "nested more than 40"),
        ("-" * 5000 + "a", "nested more than 40"),
        (":".join("a" * 5000), "nested more than 40"),
        ("a + " * 6000 + "a", "the limit is 20,000"),
        ("*".join(f"x{i}" for i in range(30)), "more than 1,000 terms"),
        ("(" + "+".join(f"x{i}" for i in range(60)) + ")^50", "more than 1,000 terms"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_a_formula_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Design.fit(text, FRAME)


def test_a_long_sum_is_not_deep():
    assert len(columns_of(" + ".join(f"x{i}" for i in range(900)))) == 900


@pytest.mark.parametrize(
    ("right", "fixed", "bars"),
    [
        ("(1 | g)", "1", ["(1 | g)"]),
        ("x - 1 + (0 + x | g)", "x - 1", ["(0 + x | g)"]),
        ("(1 | g) - 1 + x", "-1 + x", ["(1 | g)"]),
        ("(x + z || g)", "1", ["(1 | g)", "(0 + x | g)", "(0 + z | g)"]),
        ("(1 | a/b/c)", "1", ["(1 | c:b:a)", "(1 | b:a)", "(1 | a)"]),
        ("x + ((1 | a) + (1 | `b c`)) + offset(z)", "x", ["(1 | a)", "(1 | `b c`)"]),
    ],
)
def test_random_terms_are_written_out(right, fixed, bars):
    model = ModelFormula.of(f"y ~ {right}")
    assert (str(parse(model.fixed)), [str(bar) for bar in model.bars]) == (fixed, bars)
