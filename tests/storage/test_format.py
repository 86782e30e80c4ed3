import datetime
import json
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mixshrink as ms
from mixshrink.io.atomic import atomic_write
from mixshrink.storage import load, save

DATES = pd.date_range("2024-03-30", periods=4)
LABELS = {
    "text": ["007", "NA", "é\x00😀", ""],
    "mixed": [7, "7", 2.5, (1, "a")],
    "huge": [2**70, 2**63, 1, -1],
    "nullable": pd.array([3, 1, 2, 4], dtype="Int16"),
    "arrow": pd.array(list("abcd"), dtype="string[pyarrow]"),
    "categories": pd.Categorical(list("dcba"), ordered=True),
    "dates": DATES,
    "zoned": DATES.tz_localize("Europe/Paris"),
    "days": DATES.date,
    "periods": DATES.to_period("D"),
    "bins": pd.cut([1, 2, 3, 4], 4),
    "decimals": [Decimal(text) for text in ("1.10", "2", "3", "4")],
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit"
    fit = ms.shrink(estimate=[1, 2, 3, 9], se=1)
    fit.save(path)
    return path, fit


def rewritten(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return target


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_survive(labels, tmp_path):
    fit = ms.shrink(pd.DataFrame({"id": labels, "x": [1, 2, 3, 9]}), unit="id", estimate="x", se=1)
    fit.save(tmp_path / "fit")
    assert_frame_equal(ms.load(tmp_path / "fit").table, fit.table)


def test_tables_survive(tmp_path):
    frame = pd.DataFrame({name: list(v) if name == "mixed" else v for name, v in LABELS.items()})
    frame.loc[1, ["nullable", "arrow", "dates", "text"]] = None
    frame.index = pd.MultiIndex.from_product([["a", "a"], [1, 2]], names=["g", None])
    save(frame, tmp_path / "file")
    assert_frame_equal(load(tmp_path / "file"), frame)


values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | st.dates()
    | st.binary(),
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=8,
)


@given(values)
def test_plain_values_survive(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "value"
    save(value, path)
    assert repr(load(path)) == repr(value)


@given(st.data())
def test_damage_gives_a_clear_error_or_does_no_harm(saved, data):
    path, fit = saved
    content = bytearray(path.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] ^= data.draw(st.integers(1, 255))
    damaged = path.with_name("damaged")
    damaged.write_bytes(content[: data.draw(st.sampled_from([place, None]))])
    try:
        assert_frame_equal(ms.load(damaged).table, fit.table)
    except ms.InputError as error:
        assert "Cannot open" in str(error)


def test_an_edited_file_is_refused(saved, tmp_path):
    edited = rewritten(
        saved[0], tmp_path / "fit", "fit.json", lambda text: text.replace(b"0.95", b"0.5")
    )
    with pytest.raises(ms.InputError, match="checksum"):
        ms.load(edited)


def test_a_later_format_asks_for_an_upgrade(saved, tmp_path):
    later = rewritten(
        saved[0],
        tmp_path / "fit",
        "header.json",
        lambda text: json.dumps(json.loads(text) | {"version": 99}),
    )
    with pytest.raises(ms.InputError, match=r"version 99.*Upgrade"):
        ms.load(later)


def test_a_file_that_unpacks_too_far_is_refused(saved, tmp_path):
    swollen = rewritten(
        saved[0], tmp_path / "fit", "fit.json", lambda text: text + b" " * 30_000_000
    )
    with pytest.raises(ms.InputError, match="max_bytes"):
        ms.load(swollen)


def test_only_registered_types_are_built():
    from mixshrink.storage.objects import Reader

    with pytest.raises(ms.InputError, match="does not know"):
        Reader([{"type": "collections.OrderedDict", "fields": {}}], np.zeros)


def test_code_is_not_saved_and_the_old_file_stays(tmp_path):
    (tmp_path / "fit").write_text("old")
    with pytest.raises(ms.InputError, match="cannot be saved"):
        save([datetime.date.today], tmp_path / "fit")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "fit") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
