"""R's serialization format, as described in R Internals, section 1.8.

Vectors and lists are kept, with their attributes. Functions, environments and the other things
that a workspace holds are only stepped over, so none of them can make its tables unreadable.
"""

import codecs
import re
import struct
from array import array
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING = 1, 2, 4, 6, 9
_BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4, _ALTREP, _REFERENCE = 21, 22, 23, 24, 25, 238, 255
_REPEATED, _FIRST_OF_REPEATED, _WITH_ATTRIBUTES = 243, 244, (239, 240)
_LINKED = (_PAIRLIST, 3, 5, _CALL, 17)  # Also functions, promises and dots.
_PRIMITIVES, _NAMED_ENVIRONMENTS = (7, 8), (247, 248, 249)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)  # NULL, and the built-in environments.
_NUMBERS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8")}
_COMPLEX, _CHARACTER, _LISTS = 15, 16, (19, 20)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15

NA_INTEGER = -(2**31)


@dataclass(slots=True)
class RObject:
    """`kind` is R's `typeof`. A sequence such as 1:n has a `range`, and text an Arrow array."""

    kind: str
    values: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def words(self, attribute: str) -> list[Any]:
        """An attribute that holds text, or else nothing."""
        found = self.attributes.get(attribute, NULL)
        return found.values.to_pylist() if found.kind == "character" else []

    def items(self) -> list[tuple[str, "RObject"]]:
        """The parts of a list, with their names."""
        if self.kind != "list":
            return self.values if self.kind == "pairlist" else []
        names = self.words("names") or [""] * len(self.values)
        return [(name or "", part) for name, part in zip(names, self.values, strict=True)]


NULL, _SHARED = RObject("NULL"), RObject("environment")


class _Binary:
    def __init__(self, data: bytes, at: int, order: str) -> None:
        self._data, self._at, self._order = data, at, order
        self._integer = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        self._at += 4
        return self._integer(self._data, self._at - 4)[0]

    def numbers(self, kind: str, count: int) -> Any:
        values = np.frombuffer(self._data, self._order + kind, count, self._at)
        self._at += values.nbytes
        return values

    def string(self, size: int) -> bytes:
        self._at += size
        if size < 0 or self._at > len(self._data):
            raise EOFError("it ends inside a value")
        return self._data[self._at - size : self._at]

    raw = string


class _Ascii:
    """What `save(ascii = TRUE)` writes: a value on each line."""

    def __init__(self, data: bytes, at: int) -> None:
        self._words = re.compile(rb"(\S+)\s").finditer(data, at)

    def integer(self) -> int:
        return NA_INTEGER if (word := self._word()) == "NA" else int(word)

    def numbers(self, kind: str, count: int) -> Any:
        read = self.integer if kind == "i4" else self._real
        return np.fromiter((read() for _ in range(count)), kind)

    def string(self, size: int) -> bytes:
        word = (
            re.sub(r"\\(\?|\\)", lambda m: m[0].replace("\\?", "?"), self._word()) if size else ""
        )
        return codecs.decode(word, "unicode_escape").encode("latin-1")

    def raw(self, size: int) -> bytes:
        return bytes(int(self._word(), 16) for _ in range(size))

    def _real(self) -> float:
        word = self._word()
        return float.fromhex(word) if "x" in word else float("nan" if word == "NA" else word)

    def _word(self) -> str:
        if (match := next(self._words, None)) is None:
            raise EOFError("it ends inside a value")
        return match[1].decode()


class Parser:
    """Reads the one object of an RDS file, or the pairlist of a workspace.

    Text that is not marked is in `encoding`, or the file's own. Failing that it is taken as cp1252,
    and `guessed` says so.
    """

    def __init__(self, data: bytes, encoding: str | None) -> None:
        start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
        if start is None:
            raise EOFError("it has no header")
        form, at = start[1], start.end()
        self._source = _Ascii(data, at) if form == b"A" else _Binary(data, at, "<>"[form == b"X"])
        version, *_ = self._source.numbers("i4", 3)
        own = self._source.string(self._source.integer()).decode() if version == 3 else "utf-8"
        self._encoding, self.guessed = encoding or own, False
        self._references: list[RObject] = []

    def item(self, flags: int | None = None) -> RObject:
        flags = self._source.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return NULL
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._source.integer()) - 1]
        if kind in _LINKED:
            return self._pairlist(flags)
        if kind == _ALTREP:
            return self._compact()
        if kind == _SYMBOL:
            name = self._string(self._source.integer()) or b""
            self._references.append(RObject("symbol", name.decode()))
            return self._references[-1]
        found = self._vector(kind) or self._skip(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict(self.item().items())
        return found

    def _vector(self, kind: int) -> RObject | None:
        if kind in _NUMBERS:
            name, stored = _NUMBERS[kind]
            return RObject(name, self._source.numbers(stored, self._length()))
        if kind == _CHARACTER:
            return RObject("character", self._strings(self._length()))
        if kind in _LISTS:
            return RObject("list", [self.item() for _ in range(self._length())])
        if kind == _COMPLEX:
            return RObject("complex", self._source.numbers("f8", 2 * self._length())[::2])
        return RObject("raw", self._source.raw(self._length())) if kind == _RAW else None

    def _length(self) -> int:
        if (length := self._source.integer()) < 0:
            raise ValueError("a vector has an impossible length")
        return length

    def _strings(self, count: int) -> Any:
        """Straight into Arrow's layout. Python's strings would take ten times the memory."""
        data, ends, known = bytearray(), array("q", [0]), bytearray()
        for _ in range(count):
            text = self._string(self._source.integer())
            data += text or b""
            ends.append(len(data))
            known.append(text is not None)
        valid = np.packbits(np.frombuffer(known, np.uint8), bitorder="little")
        buffers = map(pa.py_buffer, (valid, ends, data))
        return pa.Array.from_buffers(pa.large_string(), count, list(buffers))

    def _string(self, flags: int) -> bytes | None:
        """In UTF-8, or None for NA."""
        if flags & 0xFF != _STRING:
            raise ValueError("text is not where it should be")
        if (size := self._source.integer()) == -1:
            return None
        if (text := self._source.string(size)).isascii():
            return text
        marked = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self._encoding
        for encoding in (marked, "utf-8"):
            try:
                return text.decode(encoding).encode()
            except (UnicodeError, LookupError):
                continue
        self.guessed = True
        return text.decode("cp1252", "replace").encode()

    def _pairlist(self, flags: int) -> RObject:
        """In a loop, since a workspace is a pairlist with a link for each of its objects."""
        items, kind = [], flags & 0xFF
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else NULL
            items.append((tag.values if tag.kind == "symbol" else "", self.item()))
            flags = self._source.integer()
        if (tail := self.item(flags)) is not NULL:
            items.append(("", tail))
        if kind == _PAIRLIST:
            return RObject("pairlist", items)
        return RObject("call" if kind == _CALL else "function")

    def _compact(self) -> RObject:
        """A vector that R stored as a recipe (ALTREP)."""
        about, state, attributes = self.item(), self.item(), dict(self.item().items())
        name = about.values[0][1].values
        if name in ("compact_intseq", "compact_realseq"):
            count, first, step = map(int, state.values)
            kind = "integer" if name == "compact_intseq" else "double"
            return RObject(kind, range(first, first + count * step, step), attributes)
        if name == "deferred_string":
            return RObject("deferred", state.values[0][1].values, attributes)
        if name.startswith("wrap_"):
            inner = state.items()[0][1]
            return RObject(inner.kind, inner.values, attributes)
        return RObject(name)

    def _skip(self, kind: int, flags: int) -> RObject:
        source = self._source
        if kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._references.append(_SHARED)
        if kind in _NAMED_ENVIRONMENTS:
            source.integer()
            self._strings(self._length())
        elif kind == _ENVIRONMENT:
            source.integer()
            for _ in ("enclosure", "frame", "hash table", "attributes"):
                self.item()
        elif kind == _POINTER:
            for _ in ("protected value", "tag"):
                self.item()
        elif kind in _PRIMITIVES:
            source.string(source.integer())
        elif kind == _STRING:
            self._string(flags)
        elif kind == _BYTECODE:
            source.integer()
            self._skip_bytecode()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"R has no type {kind}")
        return RObject("S4" if kind == _S4 else "environment")

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self._length()):
            if (kind := self._source.integer()) == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_expression(kind)

    def _skip_expression(self, kind: int) -> None:
        """Calls inside byte code have a layout of their own, in which parts can be shared."""
        source = self._source
        while kind in (_CALL, _PAIRLIST, _FIRST_OF_REPEATED, *_WITH_ATTRIBUTES):
            if kind == _FIRST_OF_REPEATED:
                _, kind = source.integer(), source.integer()
            if kind in _WITH_ATTRIBUTES:
                self.item()
            self.item()
            self._skip_expression(source.integer())
            kind = source.integer()
        if kind == _REPEATED:
            source.integer()
        else:
            self.item()
