"""The schema stands between the classes and users' files."""

from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path

import pytest

import mixshrink as ms
from mixshrink.storage import schema
from mixshrink.storage.migrations import MIGRATIONS, migrate

RELEASED = Path(__file__).parents[1] / "saved" / "version_1"


@pytest.mark.parametrize("tag", schema.RECORDS)
def test_a_record_names_the_fields_of_its_class(tag):
    record = schema.RECORDS[tag]
    cls = record.cls
    own = {field.name for field in fields(cls) if field.init} if is_dataclass(cls) else cls._fields
    assert {field.attribute for field in record.fields.values()} == set(own) - {
        "_runtime",
        "_progress",
    }
    assert f"{cls.__module__}:{cls.__qualname__}" == f"mixshrink.{record.home}"


def test_each_earlier_version_has_a_migration():
    assert set(MIGRATIONS) == set(range(1, schema.VERSION))
    old = [{"type": "mixed.estimator", "fields": {"reml": True}}]
    assert migrate(old, 1)[0]["fields"] == {"reml": True, "overdispersion": False}
    assert migrate(old, schema.VERSION) == old


def test_an_attribute_can_be_renamed_without_touching_files(monkeypatch):
    @dataclass(frozen=True)
    class Renamed:
        kernel_width: float | None
        back_transform: str = "asymptotic"

    before = ms.load(RELEASED / "npeb.fit")
    monkeypatch.setattr("mixshrink.normal_means.npeb.Renamed", Renamed, raising=False)
    record = schema.Record("normal_means.npeb:Renamed", "bandwidth=kernel_width back_transform")
    monkeypatch.setitem(schema.RECORDS, "normal_means.npeb", record)
    assert ms.load(RELEASED / "npeb.fit").method == Renamed(before.method.bandwidth)
