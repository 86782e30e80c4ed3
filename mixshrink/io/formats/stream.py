"""The bytes of a file, a pipe or an open stream, unpacked, and readable more than once."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from mixshrink.errors import InputError
from mixshrink.io.formats.base import ADVICE, choose_table, reading
from mixshrink.io.notes import Notes

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "an Apple Numbers file",
    "outputViewer0": "SPSS output",
    "xdata.json": "a jamovi or JASP file",
}


class Stream:
    """A path, "-" for standard input, or an open file. A pipe is first copied to a temporary file.

    `sheet` chooses among the files of a zip archive. `notes` gathers what its readers remark.
    """

    def __init__(self, source: Any, sheet: str | int | None = None) -> None:
        self.name, self.path = self._locate(source)
        self.notes = Notes()
        self._unpack: Callable[[Any], Any] | None = None
        start = self.head(16)
        if start.startswith(b"PK\3\4"):
            self._enter_zip(sheet)
        for magic, unpack in _UNPACKERS.items():
            if re.match(magic, start):
                self._unpack = unpack

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            try:
                file = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise InputError(f"Cannot read {self.name}: {error.strerror}.") from error
            yield stack.enter_context(self._unpack(file)) if self._unpack else file

    def blocks(self, size: int, align: bool = False) -> Iterator[bytes]:
        """With `align`, a block runs on to a line's end where that is cheap to find."""
        what = "a compressed file" if self._unpack else "a file"
        align = align and not self._unpack
        with reading(self.name, what), self.open() as file:
            while block := file.read(_to_line_end(file, size) if align else size):
                yield block

    def head(self, size: int) -> bytes:
        return next(self.blocks(size), b"")

    def unpacked(self, limit: int, what: str) -> Path:
        """A plain file with the contents, for readers that need to seek. At most `limit` bytes."""
        too_large = InputError(
            f"{self.name} unpacks to more than {limit / 1e6:,.0f} MB, the limit for {what}. "
            "Save it as CSV or Parquet, which are read in chunks at any size."
        )
        if self._unpack is None:
            if self.path.stat().st_size > limit:
                raise too_large
            return self.path
        path = self._temporary()
        with path.open("wb") as copy:
            for block in self.blocks(1 << 22):
                if copy.tell() + len(block) > limit:
                    raise too_large
                copy.write(block)
        self.path, self._unpack = path, None
        return path

    @property
    def is_packed(self) -> bool:
        return self._unpack is not None

    def _locate(self, source: Any) -> tuple[str, Path]:
        if hasattr(source, "read"):
            return "the stream", self._copy(source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Expected a path or an open file, but got a {type(source).__name__}.")
        name = str(os.fspath(source))
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input. Give a file's name.")
            return "standard input", self._copy(getattr(sys.stdin, "buffer", sys.stdin))
        try:
            path = Path(name).expanduser()
            if path.is_dir():
                raise InputError(f"{name} is a folder. Give one of its files.")
            if path.is_file():
                return name, path
            with path.open("rb") as pipe:
                return name, self._copy(pipe)
        except FileNotFoundError as error:
            hint = "Download it first." if "://" in name else "Check the name and the folder."
            raise InputError(f"There is no file {name[:200]!r}. {hint}") from error
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot read {name[:200]!r}: {cause}.") from error

    def _copy(self, source: Any) -> Path:
        path = self._temporary()
        try:
            with path.open("wb") as copy:
                if isinstance(source.read(0), str):
                    with io.TextIOWrapper(copy, "utf-8", "replace", newline="") as text:
                        shutil.copyfileobj(source, text)
                else:
                    shutil.copyfileobj(source, copy)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot copy the stream to {path.parent}: {error}.") from error
        return path

    def _temporary(self) -> Path:
        handle, name = tempfile.mkstemp(prefix="mixshrink-")
        os.close(handle)
        weakref.finalize(self, Path(name).unlink, missing_ok=True)
        return Path(name)

    def _enter_zip(self, sheet: str | int | None) -> None:
        with reading(self.name, "a workbook or zip file"), zipfile.ZipFile(self.path) as archive:
            names = archive.namelist()
        for folder, what in _DOCUMENTS.items():
            if any(name.startswith(folder) for name in names):
                raise InputError(f"{self.name} is {what}, which mixshrink does not read. {ADVICE}")
        if _WORKBOOK_PARTS.intersection(names):
            return
        if {"header.json", "fit.json"} <= set(names):
            raise InputError(
                f"{self.name} is a saved fit, not a table. Open it with mixshrink.load, or apply "
                "it with: mixshrink predict FIT FILE"
            )
        files = [name for name in names if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        member = choose_table(files, sheet if len(files) > 1 else None, self.name, "file")
        self._unpack = lambda file: zipfile.ZipFile(file).open(member)  # noqa: SIM115


def _to_line_end(file: IO[bytes], size: int) -> int:
    """`size`, and the rest of the line that it ends in, up to as much again."""
    start = file.tell()
    file.seek(start + size - 1)
    rest = file.readline(size)
    file.seek(start)
    return size - 1 + len(rest) if rest.endswith(b"\n") else size
