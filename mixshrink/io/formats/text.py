"""CSV, TSV and their relatives, read block by block."""

import io
import re
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import InputError
from mixshrink.io.ahead import ahead
from mixshrink.io.cells.column import SPACES, Cells, flags
from mixshrink.io.formats import records
from mixshrink.io.formats.base import Chunk, ReadOptions
from mixshrink.io.formats.encoding import MAX_ROW_BYTES, Decoder, too_long
from mixshrink.io.formats.layout import FOOT_ROWS, SAMPLE_ROWS, find_layout
from mixshrink.io.formats.plain import split_plain
from mixshrink.io.formats.stream import Stream

BLOCK_BYTES = 1 << 23
# Enough rows to repay a block's fixed costs, and few enough to keep memory flat.
_BLOCK_ROWS = 300_000
_SAMPLE_BYTES = 1 << 16
_CAREFUL_CELLS = 2_000_000
_LINE = re.compile(rb"[^\r\n]*(\r\n?|\n)|[^\r\n]+")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\r|\n)', re.IGNORECASE)


class TextTable:
    """A `Format` for delimited text."""

    typed = False

    def __init__(self, stream: Stream, options: ReadOptions) -> None:
        self._file, self._notes = stream.name, stream.notes
        self.unreadable: Mapping[int, str] = {}
        self._decoder = Decoder(stream, options.encoding)
        self._warned = False
        count = SAMPLE_ROWS + (options.header_row or 0)
        sample = self._sample(count)
        hint = _EXCEL_HINT.match(sample)
        sample = sample[hint.end() :] if hint else sample
        self.separator = (
            options.separator or (hint and hint[1]) or records.find_separator(sample, count)
        )
        self.above = records.first_rows(sample, self.separator, count)
        if sample.strip(SPACES) and not any(self.above):
            raise self._unclosed(len(self.above) + 1)
        layout = find_layout(self.above, options.header_row, self._file, self._notes)
        self._skip, self._start = layout.skip, sample
        self.quotes_header = all(f'"{name}"' in sample for name in layout.names)
        row_bytes = len(sample) // max(len(sample.splitlines()), 1) + 1
        self._block_bytes = min(BLOCK_BYTES, _BLOCK_ROWS * row_bytes)
        self.is_long = stream.is_packed or stream.path.stat().st_size > self._block_bytes
        self.names = self._with_row_names(layout.names, [r for r in self.above[self._skip :] if r])
        self.layout = (
            layout
            if self.names is layout.names
            else replace(layout, names=self.names, full_names=())
        )

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        return self._split(self._body())

    def sample(self, position: int) -> Cells:
        """A column's first cells."""
        cells = [row[position] for row in self.above[self._skip :] if len(row) == len(self.names)]
        return Cells(self.names[position], pa.array(cells, pa.string()), pd.RangeIndex(len(cells)))

    def plain_chunks(self, types: Mapping[int, Any]) -> Iterator[Chunk]:
        """As `chunks`, but with numbers of these `types` in each block that is proven plain."""
        return self._split(self._body(), types)

    def quotes_its_text(self, cells: Iterable[str]) -> bool:
        """Whether these cells of a column would have quotes if they were text, as R writes it."""
        word = next((cell for cell in cells if re.fullmatch(r"[\w .-]+", cell)), None)
        if word is not None and f'"{word}"' in self._start:
            return True
        return self.quotes_header and (word is None or bool(_NUMBER.fullmatch(word)))

    @cached_property
    def bare_na(self) -> list[pd.Index]:
        """For each column, the rows where it has NA without quotation marks."""
        edge = re.escape(self.separator.encode()) + rb"\r\n"
        bare = re.compile(rb"NA(?<![^%b]NA)(?![^%b])" % (edge, edge))
        found: list[list[pd.Index]] = [[] for _ in self.names]
        for chunk in self._split(bare.sub(b"\1", block) for block in self._body()):
            for j, cells in chunk.items():
                found[j].append(cells.rows[flags(pc.equal(cells.values, "\1"))])
        return [pd.RangeIndex(0).append(rows) for rows in found]

    def _split(
        self, blocks: Iterable[bytes], types: Mapping[int, Any] | None = None
    ) -> Iterator[Chunk]:
        def quickly(block: bytes) -> tuple[bytes, list[Any] | None]:
            shape = block, self.separator, len(self.names)
            is_large = len(block) >= self._block_bytes // 2
            plain = split_plain(*shape, types) if types and is_large else None
            return block, plain or records.split_quickly(*shape)

        done, held = self._skip, b""
        for block, columns in ahead(quickly, blocks):
            if held:
                # The block began inside a quoted cell, so its own split means nothing.
                (block, columns), held = quickly(held + block), b""
            if columns:
                yield self._chunk(columns, pd.RangeIndex(done + 1, done + 1 + len(columns[0])))
                done += len(columns[0])
            else:
                done, held = yield from self._carefully(block, done)
            if len(held) > MAX_ROW_BYTES:
                raise too_long(self._file)
        if held:
            raise self._unclosed(done + 1)

    def _sample(self, count: int) -> str:
        text = ""
        for block in self._decoder.blocks(_SAMPLE_BYTES):
            text += block.decode()
            if max(text.count("\n"), text.count("\r")) > count or len(text) > 1 << 20:
                break
        return "".join(islice(io.StringIO(text, newline=""), 5 * count))

    def _with_row_names(self, names: list[str], body: list[list[str]]) -> list[str]:
        """R's write.table leaves the first column out of the header."""
        one_more = all(len(row) == len(names) + 1 for row in body) and any(r[-1] for r in body)
        is_distinct = body and len({row[0] for row in body}) == len(body)
        if one_more and is_distinct and (self.separator != "," or self._shows_row_names(body)):
            self._notes.warn(
                f"The header of {self._file} is one name short, so column1 is taken as row names."
            )
            return ["", *names]
        return names

    def _shows_row_names(self, body: list[list[str]]) -> bool:
        """After commas, a cell too many may also be a decimal comma, or a comma in a name."""
        if self.quotes_header and all(f'"{row[0]}",' in self._start for row in body):
            return True
        is_numbered = all(row[0].isdecimal() for row in body)
        has_point = any("." in cell and _NUMBER.fullmatch(cell) for row in body for cell in row)
        may_be_decimals = all(re.search(r",-?\d+,\d+,", ",".join([*row, ""])) for row in body)
        return is_numbered and (has_point or not may_be_decimals)

    def _body(self) -> Iterator[bytes]:
        """The blocks, less the rows down to the header's."""
        done, row = 0, b""
        for block in self._decoder.blocks(self._block_bytes):
            start = 0
            for line in _LINE.finditer(block) if done < self._skip else ():
                row, start = row + line[0], line.end()
                if records.first_rows(row.decode(), self.separator, 1):
                    done, row = done + 1, b""
                if done == self._skip:
                    break
            if start < len(block):
                yield block[start:]

    def _carefully(self, block: bytes, done: int) -> Generator[Chunk, None, tuple[int, bytes]]:
        """Yield the block's rows. Return the rows done, and any that runs into the next block."""
        numbered: list[tuple[int, list[str]]] = []
        held, width = b"", len(self.names)
        try:
            for row in records.split_carefully(block.decode(), self.separator):
                done += 1
                if any(cell.strip(SPACES) for cell in row):
                    numbered.append((done, row))
        except records.QuoteError as error:
            if not error.runs_on:
                raise self._unclosed(done + 1) from None
            held = error.rest.encode()
        cut_short = not held and not block.rstrip(b" \x1a").endswith((b"\n", b"\r"))
        notes = _notes_at_foot(numbered)
        rows = (
            row + [""] * (width - 1)
            if n in notes
            else self._fitted(row, n, cut_short and n == done)
            for n, row in numbered
        )
        numbers = iter(number for number, _ in numbered)
        while batch := list(islice(rows, _CAREFUL_CELLS // width)):
            columns = [pa.array(column, pa.string()) for column in zip(*batch, strict=True)]
            yield self._chunk(columns, pd.Index(list(islice(numbers, len(batch)))))
        return done, held

    def _fitted(self, row: list[str], number: int, ends_file: bool) -> list[str]:
        """The row with as many cells as the header."""
        width = len(self.names)
        if len(row) == width:
            return row
        count = f"Row {number} of {self._file} has {len(row)} cells, but the header has {width}."
        if any(cell.strip(SPACES) for cell in row[width:]):
            raise InputError(
                f"{count} Put quotation marks around a cell that holds {self.separator!r}, or "
                "give separator= or header_row= if those were mistaken."
            )
        if any(self.names[len(row) :]):
            count = count.replace(" 1 cells", " 1 cell")
            if ends_file:
                raise InputError(f"{count} The file seems cut short. Complete or remove that row.")
            if not self._warned:
                self._warned = True
                self._notes.warn(f"{count} The last cells of such short rows are taken as empty.")
        return row[:width] + [""] * (width - len(row))

    def _chunk(self, columns: list[Any], rows: pd.Index) -> Chunk:
        return {j: Cells(self.names[j], column, rows) for j, column in enumerate(columns)}

    def _unclosed(self, row: int) -> InputError:
        return InputError(
            f"Row {row} of {self._file} opens a quotation mark that is not properly closed, or the "
            'file is cut short. Close it, and write "" for a quotation mark inside a cell.'
        )


def _notes_at_foot(numbered: list[tuple[int, list[str]]]) -> set[int]:
    """The last rows, if they are single cells below a blank row. They are short, but not cut."""
    foot = numbered[-FOOT_ROWS - 1 :]
    for i in range(1, len(foot)):
        if foot[i][0] > foot[i - 1][0] + 1 and all(len(row) == 1 for _, row in foot[i:]):
            return {number for number, _ in foot[i:]}
    return set()
