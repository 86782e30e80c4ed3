import numpy as np
import pandas as pd
import pytest

import mixshrink as ms
from tests.cli.running import run


@pytest.fixture
def predict(tmp_path):
    def predict(fit, new, *flags):
        fit.save(tmp_path / "saved")
        new.to_csv(tmp_path / "new.csv", index=False, sep=";", decimal=",")
        return run("predict", tmp_path / "saved", tmp_path / "new.csv", *flags)

    return predict


def assert_same_numbers(result, expected):
    numeric = [name for name in ("estimate", "sd", "lower", "upper") if name in expected]
    assert numeric
    np.testing.assert_allclose(result.table[numeric], expected[numeric], rtol=1e-12)


def panel(labels):
    rng = np.random.default_rng(0)
    unit, day = np.divmod(np.arange(8 * len(labels)), 8)
    y = 2 * np.sin(unit) + day / 2 + rng.normal(size=len(unit))
    return pd.DataFrame({"u": np.array(labels)[unit], "day": day, "y": y})


def test_new_units(predict):
    table = panel(["007", "7", "NA", "a", "b"])
    fit, new = ms.shrink(table, unit="u", value="y"), table[::3]
    assert_same_numbers(result := predict(fit, new), fit.predict(new))
    assert result.out.splitlines()[1].startswith("007,")
    renamed = new.rename(columns={"y": "score"})
    narrow = ms.shrink(table, unit="u", value="y", level=0.5).predict(new)
    assert_same_numbers(predict(fit, renamed, "--value", "score", "--level", "0.5"), narrow)
    assert "Unknown column 'y'" in predict(fit, renamed).err


def test_a_fit_from_arrays(predict):
    x = np.random.default_rng(0).standard_t(2, 50)
    new = pd.DataFrame({"estimate": [0.5, 4.0], "se": [1.0, 2.0]})
    for fit in (ms.shrink(estimate=x, se=np.ones(50)), ms.ebnm(x, np.ones(50))):
        assert_same_numbers(predict(fit, new), fit.predict(estimate=new["estimate"], se=new["se"]))


def test_cells_of_a_matrix(predict):
    rng = np.random.default_rng(0)
    fit = ms.fit_factors(np.outer(*rng.normal(size=(2, 12))) + rng.normal(size=(12, 12)) / 9)
    new = pd.DataFrame({"row": [0, 3], "column": [5, 1]})
    assert_same_numbers(predict(fit, new), fit.predict(new))


@pytest.mark.parametrize("labels", [["007", "7", "NA", "1", "2"], [11, 12, 13, 14, 15]])
def test_known_groups_are_found_whatever_their_type(predict, labels):
    table = panel(labels)
    new = table.loc[[0, 9], ["u", "day"]]
    with_stranger = pd.concat([new, pd.DataFrame({"u": ["stranger"], "day": [1]})])
    mixed = ms.lmer("y ~ day + (1 | u)", table)
    arms = ms.fit_arms(table, unit="u", likelihood=ms.likelihoods.Normal("y"))
    for fit, options in ((mixed, {"interval": "prediction"}), (arms, {"level": 0.95})):
        expected = fit.predict(new, **options)
        assert_same_numbers(predict(fit, new), expected)
        found = predict(fit, with_stranger).table["estimate"]
        np.testing.assert_allclose(found[:2], expected["estimate"])
    assert "does not apply" in predict(mixed, new, "--unit", "u").err


def test_an_ensemble(predict):
    table = panel(list("abcdef"))
    noise = np.random.default_rng(1).normal(size=(2, len(table)))
    table = table.assign(m1=table["y"] + noise[0], m2=table["y"] + noise[1])
    fit = ms.fit_ensemble(
        table, observed="y", members=["m1", "m2"], unit="u", time="day", family="normal", window=4
    )
    new = table[table["day"] == 7].drop(columns="y")
    assert_same_numbers(predict(fit, new), fit.predict(new))


def test_a_file_that_is_no_fit(tmp_path):
    (path := tmp_path / "data.csv").write_text("u,y\na,1\n")
    result = run("predict", path, path)
    assert (result.code, result.err[:6]) == (2, "Error:")
