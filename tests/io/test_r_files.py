"""What R's users keep in their files, beside plain data frames."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge.session import call

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("error::mixshrink.MixshrinkWarning")]


@pytest.fixture
def saved(tmp_path):
    def saved(expression):
        call(f"function(path) {{ saveRDS({expression}, path); 0 }}", path=str(tmp_path / "t.rds"))
        return tmp_path / "t.rds"

    return saved


@pytest.mark.r("lme4")
@pytest.mark.parametrize("ascii", [False, True])
@pytest.mark.parametrize("version", [2, 3])
def test_a_workspace_gives_its_table_whatever_else_it_holds(tmp_path, ascii, version):
    call(
        """function(path, ascii, version) {
            w <- new.env()
            w$f <- compiler::cmpfun(function(x, ...) for (i in x) if (i > 1) sum(i)[[1]] else -i)
            w$line <- stats::lm(dist ~ speed, cars)
            w$mixed <- lme4::lmer(Reaction ~ (1 | Subject), lme4::sleepstudy)
            w$things <- list(as.raw(1:3), 1i, quote(a + b), sum, `if`, .BaseNamespaceEnv, mean,
                             as.environment("package:stats"), expression(1), new.env(), "")
            w$m <- diag(2)
            for (i in 1:1500) w[[paste0("v", i)]] <- i
            w$z <- data.frame(u = c("a b?\\\\", "\\u00e9", ""), y = c(0.1, NA, -Inf), k = 1:3)
            suppressWarnings(save(list = ls(w), envir = w, file = path, ascii = ascii,
                                  version = version))
            0
        }""",
        path=str(path := tmp_path / "w.RData"),
        ascii=ascii,
        version=version,
    )
    table = ms.read_table(path)
    assert table["u"].dropna().tolist() == ["a b?\\", "é"]
    assert_allclose(table[["y", "k"]], [[0.1, 1], [np.nan, 2], [-np.inf, 3]])
    assert ms.read_table(path, sheet="line$model").shape == (50, 2)


@pytest.mark.r("bit64")
def test_64_bit_integers(saved):
    path = saved("data.frame(k = bit64::as.integer64(c('9007199254740993', '-1', NA, '17')))")
    assert ms.read_table(path)["k"].tolist() == [2**53 + 1, -1, pd.NA, 17]


def test_columns_that_are_tables(saved):
    path = saved(
        """{d <- data.frame(x = c(1, 2, 3)); d$z <- scale(d$x); d$m <- cbind(a = 1:3, b = 4:6)
            d$inner <- data.frame(p = 7:9, q = 0); d}"""
    )
    table = ms.read_table(path)
    assert list(table) == ["x", "z", "m.a", "m.b", "inner.p", "inner.q"]
    assert table.iloc[2].tolist() == [3, 1, 3, 6, 9, 0]


def test_a_matrix_keeps_its_names(saved):
    table = ms.read_table(saved("matrix(1:4, 2, dimnames = list(c('a', 'b'), c('x', 'y')))"))
    assert table.to_dict("list") == {"row_names": ["a", "b"], "x": [1, 2], "y": [3, 4]}


def test_na_as_a_level_stays_one(saved):
    table = ms.read_table(saved("data.frame(f = addNA(factor(c('a', NA, 'b'))))"))
    assert table["f"].tolist() == ["a", "NA", "b"]


def test_two_columns_of_one_name(saved):
    path = saved("data.frame(a = 1:2, a = 3:4, check.names = FALSE)")
    with pytest.raises(ms.InputError, match="2 columns called 'a'"):
        ms.read_table(path)
    assert ms.read_table(path, columns=["a#2"])["a#2"].tolist() == [3, 4]


def test_times_and_compact_vectors(saved):
    table = ms.read_table(
        saved(
            """{t <- as.POSIXct(c("2024-03-04 23:30:00", NA), tz = "America/New_York")
                d <- data.frame(t, old = as.Date(c("1600-01-02", NA)), s = as.character(c(5, 1.5)),
                                sorted = sort(c(2.5, 1)), down = 2:1)
                d$lt <- as.POSIXlt(t); d}"""
        )
    )
    first = table.iloc[0]
    assert (first["t"].hour, first["lt"].hour, first["lt"].day) == (23, 23, 4)
    assert (first["old"].year, first["s"], first["sorted"], first["down"]) == (1600, "5", 1, 2)
    assert table.iloc[1].isna().sum() == 3


def test_classes_that_are_unknown_or_unreadable_are_named(saved):
    path = saved(
        """{d <- data.frame(u = c(1, 1, 2, 2), y = 1:4); d$c <- 1i; d$fits <- list(sum, 1, 2, 3)
            d$odd <- structure(c(1, 2, 3, 4), class = "money"); d}"""
    )
    assert ms.shrink(path, unit="u", value="y", method="mle").estimate.tolist() == [1.5, 3.5]
    with pytest.warns(ms.MixshrinkWarning) as seen:
        assert list(ms.read_table(path)) == ["u", "y", "odd"]
    for kind, warning in zip(("complex", "list", "money"), seen, strict=True):
        assert f"R class {kind}" in str(warning.message)
    with pytest.raises(ms.InputError, match=r"R class complex.*as.numeric"):
        ms.read_table(path, columns=["c"])
    with pytest.raises(ms.InputError, match="no table, but an object of class function"):
        ms.read_table(saved("function(x) x"))


@pytest.mark.r("foreign")
def test_labels_as_foreign_keeps_them(saved, tmp_path):
    table = pd.DataFrame({"arm": [1.0, 2, 2, 1], "y": [3.0, 95, -1, 4]})
    labels = {"variable_value_labels": {"arm": {1: "a", 2: "b"}}}
    pyreadstat.write_sav(table, sav := tmp_path / "t.sav", **labels)
    pyreadstat.write_dta(table, dta := tmp_path / "t.dta", version=12, **labels)
    from_stata = ms.read_table(saved(f"foreign::read.dta('{dta}', convert.factors = FALSE)"))
    from_spss = ms.read_table(saved(f"suppressWarnings(foreign::read.spss('{sav}', FALSE, TRUE))"))
    assert "".join(from_stata["arm"]) == "".join(from_spss["arm"]) == "abba"


def test_an_ordered_factor_counts_its_levels(saved):
    path = saved(
        """data.frame(u = c(1, 1, 2, 2), y = ordered(c("no", "yes", "yes", "yes"),
           c("never", "no", "maybe", "yes")), dose = ordered(c(10, 20, 20, 40)))"""
    )
    for data in (path, ms.read_table(path)):
        fit = ms.shrink(data, unit="u", value="y", method="mle")
        assert fit.estimate.tolist() == [3, 4]
        assert "1 = never, 2 = no" in fit.notes[0]
        assert ms.shrink(data, unit="u", value="dose", method="mle").estimate.tolist() == [15, 30]
