import pytest

import mixshrink as ms
from mixshrink.io.formats import text


@pytest.fixture
def read(tmp_path):
    """Save text or bytes to a file, and read it back."""

    def read(contents, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return ms.read_table(path, **options)

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
