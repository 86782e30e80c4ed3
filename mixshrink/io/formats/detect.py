"""Tell a file's format from its first bytes. Names mislead, and standard input has none."""

import re
from collections.abc import Callable

from mixshrink.errors import InputError
from mixshrink.io.formats import packages
from mixshrink.io.formats.base import ADVICE, Format, ReadOptions
from mixshrink.io.formats.encoding import wide_encoding
from mixshrink.io.formats.r import open_r
from mixshrink.io.formats.stream import Stream
from mixshrink.io.formats.text import TextTable
from mixshrink.io.formats.typed import open_arrow, open_parquet
from mixshrink.io.formats.workbook import Workbook

_SAS = rb"\x00{12}\xc2\xea\x81%b\xb3\x14\x11\xcf\xbd\x92\x08\x00"
_READERS: dict[bytes, Callable[[Stream, ReadOptions], Format]] = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": Workbook,
    rb"PAR1[\x15\x00]": open_parquet,
    rb"ARROW1\x00": open_arrow,
    rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00": open_r,
    rb"A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": open_r,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": packages.open_stata,
    rb"\$FL[23]": packages.open_spss,
    rb"(?s).{40}ASCII SPSS PORT FILE": packages.open_spss_portable,
    _SAS % rb"\x60": packages.open_sas,
    rb"HEADER RECORD\*{7}LIB": packages.open_sas_transport,
}
_FOREIGN = {
    rb"%PDF-": "a PDF",
    _SAS % rb"\x63": "a SAS catalogue of formats without its data",
    rb"\*\*COMPRESSED\*\*|LIB CONTROL ": "a SAS file written by PROC CPORT",
    rb"\x1c\x00{7}ENCRYPTED": "an SPSS file with a password",
    rb"RD[XAB]1\r?\n": "a file of R before version 1.4",
    rb"\x0b\x0e\x0a[\x0c\xc1\xcd]": "a file of the R package qs",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"FEA1": "a Feather 1 file",
    rb"(?s)\xff{4}.{4}\x10\x00{3}": "an Arrow stream",
    rb"ORC[\x00-\x08\x0a-\x1f]|Obj\x01": "an ORC or Avro file",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"(?s).{8}DUCK[\x21-\x7f]\x00{7}": "a DuckDB database",
    rb"(?s)[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": "a dBase file",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\{\\rtf": "an RTF document",
    rb"SQLite format": "an SQLite database",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "HTML or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer",
}
_BINARY_ENDING = re.compile(
    r"(?i)\.(xlsx|parquet|feather|rds|rda|rdata|dta|z?sav|por|sas7bdat|xpt)$"
)
_CONTROL = bytes([*range(1, 8), *range(14, 26), 28, 29])


def open_table(stream: Stream, options: ReadOptions) -> Format:
    start = stream.head(4096)
    for magic, reader in _READERS.items():
        if re.match(magic, start):
            return reader(stream, options)
    for magic, what in _FOREIGN.items():
        if re.match(magic, start):
            raise InputError(f"{stream.name} is {what}, which mixshrink does not read. {ADVICE}")
    wide = wide_encoding(start)
    controls = len(start) - len(start.translate(None, _CONTROL))
    binary = not (wide or options.encoding or options.separator) and 50 * controls > len(start)
    if _BINARY_ENDING.search(stream.name) and (binary or start.count(b"\n") < 2):
        state = (
            "does not start as its name says: it is damaged or misnamed" if start else "is empty"
        )
        raise InputError(f"{stream.name} {state}. {ADVICE}")
    if binary:
        raise InputError(f"{stream.name} is not a table in a format that mixshrink reads. {ADVICE}")
    return TextTable(stream, options)
