import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixshrink as ms

DAYS = pd.date_range("2003-01-25", periods=12)
SPELLINGS = [
    DAYS.strftime("%Y%m%d").astype(int),
    DAYS.strftime("%Y%m%d"),
    DAYS.strftime("%Y-%m-%d"),
]


@pytest.mark.parametrize("days", SPELLINGS)
def test_the_turn_of_a_month_is_one_day_however_it_is_written(days):
    y = np.random.default_rng(0).normal(size=(6, 12)).cumsum(axis=1).ravel()

    def atoms(times):
        data = pd.DataFrame({"id": np.repeat(range(6), 12), "day": np.tile(times, 6), "y": y})
        return ms.fit_arms(data, unit="id", time="day", likelihood=ms.likelihoods.AR1("y")).atoms

    assert_frame_equal(atoms(days), atoms(range(12)))
