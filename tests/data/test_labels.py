import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixshrink as ms
from mixshrink.data.labels import locate
from tests.saved.samples import table


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, unique=True), st.sampled_from([str, float])
)
def test_a_number_matches_itself_in_another_type(numbers, kind):
    known, other = pd.Index(numbers), pd.Index([kind(number) for number in numbers])
    assert list(locate(known, other)) == list(locate(other, known)) == list(range(len(numbers)))


def test_leading_zeros_make_another_label():
    assert list(locate(pd.Index([7]), pd.Index(["007", "7"]))) == [-1, 0]


def by_factors(data):
    fit = ms.fit_factors(data.pivot(index="id", columns="day", values="y"))
    return lambda label: fit.predict({"row": [label], "column": [3]})["estimate"].item()


def by_lmer(data):
    fit = ms.lmer("y ~ (1 | id)", data)
    return lambda label: fit.predict({"id": [label]}).item()


def by_arms(data):
    fit = ms.fit_arms(data, unit="id", likelihood=ms.likelihoods.Normal("y"))
    return lambda label: fit.predict({"id": [label]})["estimate"].item()


@pytest.mark.parametrize("make", [by_factors, by_lmer, by_arms])
def test_every_fit_matches_labels_alike(make):
    predict = make(table().astype({"id": int}))
    assert predict("7") == predict(7.0) == predict(7) != predict(8)
