import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from mixshrink.formula import Design
from mixshrink.formula.names import with_constants
from mixshrink.formula.syntax import parse
from mixshrink.storage import save

FORMULAS = [
    "a * x",
    "b:a + a",
    "0 + a * b",
    "x + a:b - 1",
    "0 + x:a + b",
    "a / x",
    "x %in% a + a",
    "(a + b + x)^2 - a:b",
    "x^2 + I(x^2) + I(-z^2/3 + 1)",
    "o * p",
    "factor(k) + log(x, 2) + sqrt(abs(z))",
    "ordered(k) + poly(x, 3) + poly(z, 2, raw = TRUE)",
    "scale(x) + scale(z, scale = FALSE):a + I((x - mean(x))^2/sd(z))",
    'relevel(a, ref = "v") + I(x > 1) + ifelse(b == "s", x, 0) + pmin(z, 0.5)',
    "`odd name` * a + as.numeric(o) + I(k %in% c(2, 10)) + round(z, 1)",
    "ns(x, 4) + bs(z, df = 5) + bs(k, degree = 1)",
    "0 + ns(x, knots = c(1, 2), intercept = TRUE) + bs(z, knots = 0, degree = 2):b",
    "C(a, contr.sum) * x + C(factor(k), contr.helmert)",
    "sin(2 * pi * x) + scale(z, T, F) + I(x - ave(x, a, b)) + ave(z, a, FUN = median)",
    "interaction(a, b) + cut(x, 3) + cut(z, c(-Inf, 0, 1, Inf), right = FALSE)",
    'factor(a, levels = c("v", "w", "u")) + as.character(k) + as.integer(o)',
    "poly(x, z, degree = 2) + scale(poly(k, 2)) + I(`odd name` - mean(z, na.rm = TRUE))",
]


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(0), 80
    return pd.DataFrame(
        {
            "x": rng.uniform(0.2, 3, n),
            "z": rng.normal(size=n),
            "odd name": rng.normal(size=n),
            "a": pd.Categorical(rng.choice(list("uvw"), n), list("wuv")),
            "b": rng.choice(list("st"), n),
            "o": pd.Categorical(rng.integers(0, 6, n), ordered=True),
            "p": rng.random(n) > 0.5,
            "k": rng.choice([2, 10, 33], n),
        }
    )


def design_of(formula, frame):
    return Design.fit(str(with_constants(parse(formula), frame.columns)), frame)


@pytest.mark.r
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_matrix_and_its_names_are_those_of_r(frame, formula):
    from r_bridge.session import call

    found = call(
        """function(text, data) {
            library(splines)
            x <- model.matrix(as.formula(paste("~", text)), data)
            x <- x[, sort(qr(x)$pivot[seq_len(qr(x)$rank)])]
            list(x = x, names = colnames(x))
        }""",
        text=formula,
        data=frame,
    )
    design = design_of(formula, frame)
    assert list(design.names) == list(found["names"])
    assert_allclose(design.matrix(frame), found["x"], atol=1e-12)


@pytest.mark.parametrize("formula", FORMULAS)
def test_new_rows_get_the_fitted_columns_even_after_saving(frame, formula, tmp_path):
    design = design_of(formula, frame)
    save(design, tmp_path / "design")
    rows = ms.load(tmp_path / "design").matrix(frame.iloc[[5, 2]])
    assert_allclose(rows, design.matrix(frame)[[5, 2]], atol=1e-13)


def test_collinear_columns_are_dropped_and_named(frame):
    data = frame.assign(total=(frame["x"] + frame["z"]).round(9), same="k", zero=0.0, five=5)
    design = Design.fit("x + z + total + same + zero + five", data)
    assert design.names == ("(Intercept)", "x", "z")
    assert design.dropped == ("total", "samek", "zero", "five")


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e200), (2000, 5)])
def test_a_badly_scaled_column_is_not_collinear(frame, shift, scale):
    assert not Design.fit("x * a", frame.assign(x=shift + scale * frame["x"])).dropped


def test_missing_values_give_missing_rows_in_new_data(frame):
    design = Design.fit("x + b", frame)
    rows = design.matrix(pd.DataFrame({" X ": [1, np.nan, 2], "b": ["t", "s", None]}))
    assert_allclose(rows, [[1, 1, 1], [np.nan] * 3, [np.nan] * 3])


def test_dates_count_days():
    data = pd.DataFrame({"day": pd.to_datetime(["1970-01-03", "1970-02-01"])})
    assert_allclose(Design.fit("0 + day", data).matrix(data), [[2], [31]])


def test_bad_values_name_the_column_and_the_row(frame):
    with pytest.raises(ms.InputError, match=r"'log\(k - 2\)' must be finite, but row \d+ has -inf"):
        Design.fit("log(k - 2)", frame)
    with pytest.raises(ms.InputError, match=r"row 0 has 'new'.*Those are: s, t"):
        Design.fit("b", frame).matrix(pd.DataFrame({"b": ["new"]}))
    with pytest.raises(ms.InputError, match="mostly holds numbers, but row 3 has 'n/a'"):
        Design.fit("x", frame.assign(x=frame["x"].astype(str).mask(frame.index == 3, "n/a")))
    with pytest.raises(ms.InputError, match="Did you mean 'odd name'"):
        Design.fit("odd_name", frame)


def test_a_matrix_past_the_limit_is_refused():
    with pytest.raises(ms.InputError, match=r"50,000 columns.*widest term is factor\(id\)"):
        Design.fit("factor(id)", pd.DataFrame({"id": range(50_000)}))
