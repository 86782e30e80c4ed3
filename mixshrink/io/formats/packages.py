"""The files of SPSS, SAS and Stata."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixshrink.errors import InputError
from mixshrink.io.formats.base import ReadOptions, reading
from mixshrink.io.formats.stream import Stream
from mixshrink.io.formats.typed import TypedTable
from mixshrink.io.formats.variables import MAX_WHOLE_BYTES, Variable, check_cells

# ReadStat gives each cell as a Python object, so this many at a time bound its memory.
_BATCH_CELLS = 5_000_000
_CARD = 80
_TRANSPORT_DATA = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD!{7} *(\d{0,15})")
_NEXT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD!{7}")
_SAS_NUMBER_FORMAT = re.compile(
    r"(BEST[DX]?|COMMAX?|DOLLARX?|EUROX?|PERCENTN?|NEGPAREN|NL[A-Z]+|NUMX?|D|E|F|Z|)"
)
_SAS_DATE_FORMAT = re.compile(
    r"MONYY|YYMON|(YYMM|MMYY|YYQR?|DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|YEAR|WORDDAT[EX]|WEEKDAT[EX]"
    r"|JULIAN|NLDATE|[BE]8601DA"
)
_SAS_EPOCH = 3653  # Days from 1960 to 1970.


class _ReadStatFile:
    """A file that pyreadstat reads with `function`."""

    def __init__(self, stream: Stream, what: str, function: str, **options: Any) -> None:
        import pyreadstat

        self._stream, self._what, self._options = stream, what, options
        self._function: Callable[..., Any] = getattr(pyreadstat, function)
        self.path = stream.unpacked(MAX_WHOLE_BYTES, what)
        with reading(stream.name, what):
            self.about = self._read(metadataonly=True)[1]
        self.labels: dict[str, dict[Any, str]] = dict(self.about.variable_value_labels)
        self.remarks: dict[str, str] = {}
        self.sas_dates: set[str] = set()

    def table(self) -> TypedTable:
        return TypedTable(self._stream, self._what, self.about.column_names, self._batches)

    def _batches(self, wanted: Sequence[int]) -> list[list[Variable]]:
        """One batch, as only a whole column shows whether all its values have labels."""
        names = [self.about.column_names[j] for j in wanted]
        check_cells(self.about.number_rows or 0, len(names), self._stream.name)
        step, done = _BATCH_CELLS // len(names), 0
        pieces: dict[str, list[Any]] = {name: [] for name in names}
        while True:
            columns = self._read(usecols=names, row_offset=done, row_limit=step)[0]
            for name in names:
                pieces[name].append(pa.array(columns.pop(name), from_pandas=True))
            done += (size := len(pieces[names[0]][-1]))
            check_cells(done, len(names), self._stream.name)
            if size < step or done == self.about.number_rows:
                return [[self._variable(name, pieces[name]) for name in names]]

    def _variable(self, name: str, pieces: list[Any]) -> Variable:
        is_text = self.about.readstat_variable_types[name] == "string"
        kinds = [piece.type for piece in pieces if piece.type != pa.null()]
        kind = kinds[0] if kinds else pa.string() if is_text else pa.float64()
        stored = pa.timestamp("us") if pa.types.is_date(kind) else kind
        values = pa.chunked_array([piece.cast(stored) for piece in pieces])
        if not (is_text or pa.types.is_floating(kind) or pa.types.is_integer(kind)):
            return Variable(values)
        if name in self.sas_dates and not is_text:
            days = pc.subtract(pc.floor(values), _SAS_EPOCH).cast(pa.int32())
            return Variable(days.cast(pa.date32()).cast(pa.timestamp("us")))
        missing = [(ends["lo"], ends["hi"]) for ends in self.about.missing_ranges.get(name, ())]
        remark = "" if is_text else self.remarks.get(name, "")
        return Variable(values, self.labels.get(name, {}), missing, remark)

    def _read(self, **options: Any) -> Any:
        with warnings.catch_warnings():
            # pyreadstat remarks on names that it has had to make distinct.
            warnings.simplefilter("ignore")
            return self._function(str(self.path), output_format="dict", **self._options, **options)


def open_spss(stream: Stream, options: ReadOptions) -> TypedTable:
    settings: dict[str, Any] = {"encoding": options.encoding, "user_missing": True}
    return _ReadStatFile(stream, "an SPSS file", "read_sav", **settings).table()


def open_spss_portable(stream: Stream, options: ReadOptions) -> TypedTable:
    file = _ReadStatFile(stream, "an SPSS portable file", "read_por")
    with reading(stream.name, "an SPSS portable file"):
        if not file.path.read_bytes().rstrip(b"\r\n\x1a ").endswith(b"Z"):
            raise EOFError("its end mark is missing")
    return file.table()


def open_sas(stream: Stream, options: ReadOptions) -> TypedTable:
    beside = stream.path
    file = _ReadStatFile(stream, "a SAS file", "read_sas7bdat", encoding=options.encoding)
    return _with_formats(file, beside, stream)


def open_sas_transport(stream: Stream, options: ReadOptions) -> TypedTable:
    beside, what = stream.path, "a SAS transport file"
    file = _ReadStatFile(stream, what, "read_xport", encoding=options.encoding)
    with reading(stream.name, what):
        _check_transport(file.path.read_bytes(), file.about.variable_storage_width, stream.name)
    return _with_formats(file, beside, stream)


def _check_transport(data: bytes, widths: dict[str, int], file: str) -> None:
    """It ends with a whole row, padded with spaces to a whole card. Version 8 counts its rows."""
    header = _TRANSPORT_DATA.search(data)
    if header is None:
        raise EOFError("it ends before its rows")
    if _NEXT_MEMBER.search(data, header.end()):
        raise InputError(f"{file} holds several data sets. In SAS, export the one that you need.")
    rows, spare = divmod(len(data) - header.start() - _CARD, sum(widths.values()))
    if rows < int(header[1] or 0):
        raise EOFError("it has fewer rows than it says")
    if len(data) % _CARD or data[len(data) - spare :].strip(b" \0"):
        raise EOFError("it ends inside a row")


def _with_formats(file: _ReadStatFile, path: Path, stream: Stream) -> TypedTable:
    """SAS keeps value labels in a catalogue of formats, which is a file of its own."""
    formats = _catalogue(path, stream)
    for name, given in file.about.original_variable_types.items():
        own = _format_name(given or "")
        if own in formats:
            file.labels[name] = formats[own]
        elif _SAS_DATE_FORMAT.fullmatch(own):  # pyreadstat knows only the commonest.
            file.sas_dates.add(name)
        elif not _SAS_NUMBER_FORMAT.fullmatch(own):
            file.remarks[name] = (
                f"has the SAS format {own}, whose labels are not at hand, so it keeps its codes. "
                f"Put formats.sas7bcat beside the file, or in a formula write factor({name})."
            )
    return file.table()


def _format_name(given: str) -> str:
    """Without its width and decimals."""
    return re.sub(r"\d*\.?\d*$", "", given.upper())


def _catalogue(path: Path, stream: Stream) -> dict[str, dict[Any, str]]:
    import pyreadstat

    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.is_file():
            try:
                found = pyreadstat.read_sas7bcat(str(catalogue), output_format="dict")[1]
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
                stream.notes.warn(f"The labels in {catalogue} cannot be read ({error}).")
                continue
            return {_format_name(name): labels for name, labels in found.value_labels.items()}
    return {}


def open_stata(stream: Stream, options: ReadOptions) -> TypedTable:
    """pandas knows all of Stata's kinds of date, but not which labels belong to which column."""

    def variable(j: int) -> Variable:
        values = pa.array(frame.iloc[:, j], from_pandas=True)
        is_dated = pa.types.is_timestamp(values.type)
        return Variable(values, {} if is_dated else labels.get(frame.columns[j], {}))

    what = "a Stata file"
    path = stream.unpacked(MAX_WHOLE_BYTES, what)
    with reading(stream.name, what), path.open("rb") as file:
        is_tagged = file.read(1) == b"<"
        file.seek(max(path.stat().st_size - 100, 0))
        if is_tagged and b"</stata_dta>" not in file.read():
            raise EOFError("its end mark is missing")
        file.seek(0)
        with pd.read_stata(file, convert_categoricals=False, iterator=True) as reader:
            frame, has_labels = reader.read(), bool(reader.value_labels())
    opened = partial(_ReadStatFile, stream, what, "read_dta", encoding=options.encoding)
    labels = opened().labels if has_labels else {}
    return TypedTable(stream, what, frame.columns, lambda wanted: [list(map(variable, wanted))])
