import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixshrink.data import columns


@given(st.lists(st.integers(-1, 9), min_size=1, max_size=60), st.sampled_from(["int32", "int64"]))
def test_serial_numbers_are_coded_in_order_of_first_appearance(numbers, dtype):
    values = pd.Series(numbers, dtype=dtype, name="id")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "_MANY_ROWS", 1)
        codes, labels = columns.encode(values)
    expected_codes, expected_labels = pd.factorize(values)
    np.testing.assert_array_equal(codes, expected_codes, strict=True)
    pd.testing.assert_index_equal(labels, expected_labels.rename("id"))


@pytest.mark.parametrize("rows", [65_535, 65_536])
def test_a_label_that_first_appears_in_the_last_row_is_kept(rows):
    codes, labels = columns.encode(pd.Series(np.r_[np.full(rows - 1, 5), 2]))
    assert list(labels) == [5, 2]
    assert list(codes[-2:]) == [0, 1]
