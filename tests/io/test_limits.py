"""Each limit on files refuses, with the way out, in a process that may have only 2 GB."""

import gzip
import json
import os
import struct
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from mixshrink.io.formats import encoding, extent, layout, variables
from tests.io.test_formats import opendocument

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000, 2_000_000_000))
import mixshrink as ms
def outcome(path):
    try:
        return f"{len(ms.shrink(path, unit='u', value='y', method='mle').table)} units"
    except ms.InputError as error:
        return str(error)
print(json.dumps([outcome(path) for path in sys.argv[1:]]))
"""


def inflating(start, filler, size):
    """Gzip members can follow one another, so a huge file is quick to make."""
    return gzip.compress(start) + gzip.compress(filler * (10**6 // len(filler))) * (
        size // 10**6 + 2
    )


def claiming_rows(folder, rows):
    """An SPSS file whose header promises this many rows."""
    pyreadstat.write_sav(pd.DataFrame({"u": [1.0], "y": [1.0]}), folder / "one.sav")
    whole = (folder / "one.sav").read_bytes()
    count = struct.Struct("<4i2q").pack  # It is given twice.
    whole = whole.replace(count(7, 16, 8, 2, 1, 1), count(7, 16, 8, 2, 1, rows))
    return whole[:80] + rows.to_bytes(4, "little") + whole[84:]


def r_sequences(rows):
    """A data frame whose columns are both 1:rows, which R stores in a few bytes."""

    def ints(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(word):
        return ints(9, len(word)) + word

    def attribute(name, *words):
        return ints(0x402, 1) + text(name) + ints(16, len(words)) + b"".join(map(text, words))

    about = ints(238, 2, 1) + text(b"compact_intseq") + ints(254)
    column = about + ints(14, 3) + struct.pack(">3d", rows, 1, 1) + ints(254)
    attributes = attribute(b"names", b"u", b"y") + attribute(b"class", b"data.frame") + ints(254)
    return b"X\n" + ints(2, 0, 0, 0x313, 2) + 2 * column + attributes


def test_limits(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["u", "y"])
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = extent.MAX_UNPACKED_BYTES + 1
    files = {
        "repeated.ods": opendocument(repeats=10**7),
        "line.csv.gz": inflating(b"u,y\n", b"a", 4 * 10**9),
        "quote.csv.gz": inflating(b'u,y\na,1\n"b', b"a" * 999 + b"\n", 3 * encoding.MAX_ROW_BYTES),
        "wide.csv": b"a," * (layout.MAX_COLUMNS + 1),
        "big.rds": inflating(b"X\n\0\0\0\3", b"\0", variables.MAX_WHOLE_BYTES),
        "few.rds": r_sequences(3),
        "many.rds": r_sequences(2 * 10**9),
        "many.sav": claiming_rows(tmp_path, 4 * 10**7),
        "big.sav.gz": inflating(b"$FL2", b"\0", variables.MAX_WHOLE_BYTES),
        "long.csv.gz": inflating(b"u,y\n", b"a,1.5\nb,2\n", 20 * 10**6),
    }
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents)
    starts = {
        "big.dta": b"<stata_dta>",
        "big.xpt": b"HEADER RECORD*******LIBRARY",
        "big.sas7bdat": bytes(12) + bytes.fromhex("c2ea8160b31411cfbd920800"),
    }
    for name, start in starts.items():
        (tmp_path / name).write_bytes(start)
        os.truncate(tmp_path / name, variables.MAX_WHOLE_BYTES + 1)
    expected = {
        "repeated.ods": "limit of 10,000,000 cells",
        "far.xlsx": "limit of 10,000,000 cells",
        "bomb.xlsx": "limit of 400 MB",
        "line.csv.gz": "row of over 16 MB",
        "quote.csv.gz": "quotation mark",
        "wide.csv": "over 50,000 columns",
        "big.rds": "Save it as CSV or Parquet",
        **dict.fromkeys([*starts, "big.sav.gz"], "Save it as CSV or Parquet"),
        **dict.fromkeys(["many.rds", "many.sav"], "over 30,000,000 cells"),
        "few.rds": "3 units",
        "long.csv.gz": "2 units",
    }
    paths = [str(tmp_path / name) for name in expected]
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for outcome, phrase in zip(json.loads(done.stdout), expected.values(), strict=True):
        assert phrase in outcome
