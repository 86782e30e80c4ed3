import numpy as np
import pandas as pd
import pytest

from case_studies import batting, panels


@pytest.mark.r("plm", "nlme", "lme4")
def test_the_main_panels_beat_the_last_value_and_cover():
    table = pd.DataFrame([panels.study(panel, rivals=False) for panel in panels.MAIN])
    ratios = table["forecast"] / table["last value"]
    assert np.exp(np.log(ratios).mean()) < 0.82
    assert ratios.max() < 1.15
    assert table["coverage"].mean() >= 0.85


@pytest.mark.r("ggplot2")
def test_house_sales_have_a_season():
    assert panels.study(panels.SEASONAL[0], rivals=False)["forecast"] <= 0.017


def test_batting_beside_marcel(dataset):
    seasons = dataset("batting_seasons")
    trout = seasons.set_index(["player", "year"]).loc["troutmi01", 2012]
    assert trout.tolist() == [21, 559, 182, 30, 139]
    assert "kershcl01" not in set(seasons["player"])
    found = pd.DataFrame([batting.score(seasons, 2025, rate, "age") for rate in batting.RATES])
    assert np.log(found["ours"] / found["marcel"]).mean() < 0
    assert found["coverage"].between(0.85, 0.96).all()
