import numpy as np
import polars as pl
import pytest

import mixshrink as ms


def forms(frame, folder):
    frame.write_parquet(folder / "t.parquet")
    frame.write_ipc(folder / "t.arrow")
    return [frame, frame.lazy(), frame.to_arrow(), folder / "t.parquet", folder / "t.arrow"]


@pytest.mark.parametrize(
    ("kind", "names"),
    [(pl.Enum(["ctl", "a", "b;2"]), ["fa", "fb;2"]), (pl.Categorical, ["fb;2", "fctl"])],
)
def test_categories_get_treatment_contrasts_whatever_the_order_of_rows(tmp_path, kind, names):
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(
        {"g": np.arange(60) // 6, "f": ["b;2", "ctl", "a"] * 20, "y": rng.normal(size=60)}
    )
    for data in forms(frame.cast({"f": kind}), tmp_path):
        assert list(ms.lmer("y ~ f + (1 | g)", data).fixef.index[1:]) == names


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="needs Polars 1.18")
def test_128_bit_integers():
    keys = pl.Series([2**100, 2**100, 2**100 + 1], dtype=pl.Int128)
    frame = pl.DataFrame({"u": keys, "y": pl.Series([1, 3, 5], dtype=pl.Int128)})
    fit = ms.shrink(frame, unit="u", value="y", method="mle")
    assert fit.estimate.to_dict() == {2**100: 2, 2**100 + 1: 5}
