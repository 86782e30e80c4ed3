import logging
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import mixshrink as ms
import r_bridge
from r_bridge import session

pytestmark = pytest.mark.r

SAME = "function(x) x"


def awkward():
    return pd.DataFrame(
        {
            "a b": [1, 2, 3],
            "größe`); stop('x": ["NA", None, "日本語 🎬"],
            "grade": pd.Categorical(["z", None, "007"], ["z", "unused", "007"], ordered=True),
            "if": [1.5, np.nan, -np.inf],
            "": [True, False, True],
        }
    )


def test_a_table_comes_back_as_it_went():
    assert_frame_equal(session.call(SAME, x=awkward()), awkward())


def test_r_sees_the_table_as_its_own():
    same = session.call(
        """function(sent) identical(sent, data.frame(
            n = c(1L, NA), f = factor(c("b", NA), c("b", "a")), s = c("NA", NA), x = c(0.5, NA),
            b = c(TRUE, NA)
        ))""",
        sent=pd.DataFrame(
            {
                "n": pd.array([1, None]),
                "f": pd.Categorical(["b", None], ["b", "a"]),
                "s": ["NA", None],
                "x": [0.5, np.nan],
                "b": pd.array([True, None]),
            }
        ),
    )
    assert same[0]


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1))
def test_any_text_survives(texts):
    assert session.call(SAME, x=texts).tolist() == texts
    assert session.call("function(x) nchar(x)", x=texts).tolist() == [len(t) for t in texts]


@given(st.lists(st.floats() | st.integers(-(2**53), 2**53), min_size=1))
def test_any_number_survives(values):
    assert_array_equal(session.call(SAME, x=values), np.array(values, dtype=float))


def test_the_integer_that_r_uses_for_na_is_still_a_number():
    assert session.call(SAME, x=np.array([-(2**31)], dtype=np.int32))[0] == -(2**31)


def test_matrices_keep_their_layout():
    matrix = np.arange(6.0).reshape(2, 3)
    found = session.call("function(m) list(corner = m[1, 3], turned = t(m))", m=matrix)
    assert found["corner"][0] == 2
    assert_array_equal(found["turned"], matrix.T)


def test_dates_survive():
    dates = pd.to_datetime(["2003-01-26", None])
    assert list(pd.to_datetime(session.call(SAME, x=dates))) == list(dates)


def test_r_cannot_change_the_callers_array():
    values = np.zeros(3)
    assert session.call("function(x) { x[1] <- 9; x }", x=values)[0] == 9
    assert not values.any()


def test_warnings_errors_and_messages_arrive(caplog):
    with pytest.warns(r_bridge.RWarning, match="NaNs produced") as caught:
        assert np.isnan(session.call("function(x) sqrt(x)", x=-1)[0])
    assert caught[0].filename == __file__
    with pytest.raises(r_bridge.RError, match="trop tôt"):
        session.call("function(why) stop(why)", why="trop tôt")
    with caplog.at_level(logging.INFO, "r_bridge"):
        session.call("function() message('fitted')")
    assert caplog.messages == ["fitted"]


@pytest.mark.parametrize("value", [["a\0b"], ["\ud800"], pd.Categorical([1, "1"]), object()])
def test_what_r_cannot_hold_is_refused(value):
    with pytest.raises(ms.InputError):
        session.call(SAME, x=value)


def test_threads_take_turns():
    with ThreadPoolExecutor(4) as pool:
        sums = pool.map(lambda n: session.call("function(n) sum(seq_len(n))", n=n)[0], range(40))
    assert list(sums) == [n * (n + 1) // 2 for n in range(40)]


def test_a_missing_package_names_its_fix():
    with pytest.raises(r_bridge.RUnavailableError, match=r'install.packages\("absent.here"\)'):
        session.require("absent.here")


@pytest.mark.r()
def test_starting_r_leaves_the_library_path_of_child_processes_alone():
    script = (
        "import os, subprocess; from r_bridge import session; "
        "path = lambda: subprocess.getoutput('echo $LD_LIBRARY_PATH'); "
        "before = path(); session.require(); assert path() == before, path()"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stderr == b""
