"""Tell a file's format from its first bytes. Names mislead, and standard input has none."""

import re
from collections.abc import Callable

from mixshrink.errors import InputError
from mixshrink.io.formats.base import Format, ReadOptions
from mixshrink.io.formats.stream import Stream
from mixshrink.io.formats.text import TextTable
from mixshrink.io.formats.typed import open_arrow, open_parquet, open_r, open_stata
from mixshrink.io.formats.workbook import Workbook

_READERS: dict[bytes, Callable[[Stream, ReadOptions], Format]] = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": Workbook,
    rb"PAR1[\x15\x00]": open_parquet,
    rb"ARROW1\x00": open_arrow,
    rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": open_r,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": open_stata,
}
_FOREIGN = {
    rb"%PDF-": "a PDF",
    rb"\$FL[23]": "an SPSS file",
    rb"SQLite format": "an SQLite database",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "HTML or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer",
}
_BINARY_ENDINGS = (".xlsx", ".parquet", ".rds", ".rda", ".rdata", ".dta", ".feather")
_CONTROL = bytes([*range(1, 8), *range(14, 26), 28, 29])
_ADVICE = "Save it as CSV, Excel, Parquet, RDS, RData or Stata."


def open_table(stream: Stream, options: ReadOptions) -> Format:
    start = stream.head(4096)
    for magic, reader in _READERS.items():
        if re.match(magic, start):
            return reader(stream, options)
    for magic, what in _FOREIGN.items():
        if re.match(magic, start):
            raise InputError(f"{stream.name} is {what}, which mixshrink does not read. {_ADVICE}")
    wide = start.startswith((b"\xff\xfe", b"\xfe\xff")) or 4 * start.count(0) > len(start)
    controls = len(start) - len(start.translate(None, _CONTROL))
    binary = not (wide or options.encoding or options.separator) and 50 * controls > len(start)
    if binary or (stream.name.lower().endswith(_BINARY_ENDINGS) and start.count(b"\n") < 2):
        state = "is damaged, or is not a table" if start else "is empty"
        raise InputError(f"{stream.name} {state}. {_ADVICE}")
    return TextTable(stream, options)
