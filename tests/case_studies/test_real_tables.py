import pytest

from case_studies.real_tables import TABLES, study


@pytest.mark.parametrize(
    "table",
    [
        pytest.param(table, marks=pytest.mark.r(table.package), id=f"{table.name}-{table.role}")
        for table in TABLES
        if table.name in ("grouseticks", "Salamanders", "cbpp", "sleepstudy")
    ],
)
def test_the_default_is_near_mixed_and_its_predictions_cover(table):
    found = study(table, 8, with_auto=False)
    assert found["default"] <= 1.05
    assert 0.87 <= found["coverage"] <= 0.95


def test_rainfall_by_station(dataset):
    dataset("rainfall")
    found = study(next(table for table in TABLES if table.name == "rainfall"), 2)
    assert found["default"] <= 1.05
    assert found["auto"] <= 1.05
    assert 0.87 <= found["coverage"] <= 0.95
