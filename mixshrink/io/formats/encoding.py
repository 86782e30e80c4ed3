"""Text in any encoding as blocks of UTF-8 that end with a whole line."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from mixshrink.errors import InputError
from mixshrink.io.formats.stream import Stream

MAX_ROW_BYTES = 16_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN = "cp1252 cp1250 cp1254 cp1257 mac_roman cp850"
_ALPHABETS = "cp1251 cp1253 cp1255 cp1256 cp874 koi8_r"
_EAST_ASIAN = "cp932 euc_jp gb18030 cp950 cp949"
# What other code pages turn into when they are taken for the Western one.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[£¥³¹¿¼½¾¯ˆ˜‡†‰ƒ][^\W\d]|[a-z][À-ÞŠŽŸ]|[^\W\d][Ÿ‡†]")


class Decoder:
    """Takes a file as UTF-8 until it proves otherwise, which may be in its last line."""

    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self._stream = stream
        self._encoding = _checked(encoding) if encoding else wide_encoding(stream.head(4096))
        self._code_page: str | None = None

    def blocks(self, size: int) -> Iterator[bytes]:
        blocks = self._stream.blocks(size, align=not self._encoding)
        if self._encoding:
            blocks = self._transcoded(blocks, self._encoding)
        for number, block in enumerate(self._whole_lines(blocks)):
            # As signed bytes, all that is not ASCII is negative. So one pass clears most blocks.
            if np.frombuffer(block, np.int8).min(initial=1) > 0:
                yield block
                continue
            if b"\0" in block and b"\0" * 256 in block:
                raise InputError(f"{self._stream.name} is damaged: part of it is all zero bytes.")
            block = block if number else block.removeprefix(codecs.BOM_UTF8)
            yield block if block.isascii() else self._as_utf8(block)

    def _transcoded(self, blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
        try:
            yield from (text.encode() for text in codecs.iterdecode(blocks, encoding))
        except UnicodeError as error:
            raise InputError(
                f"{self._stream.name} is not valid {encoding}: it is cut short, or in another "
                "encoding. Give the right one with encoding=."
            ) from error

    def _whole_lines(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """The last line always comes with those before it, so a small file is one block."""
        held = b""
        for block, following in pairwise(chain(blocks, [b""])):
            # A carriage return at the very end may be half of a Windows line end.
            end = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
            if end := end if following else len(block):
                # A block that is whole already is not copied.
                yield held + memoryview(block)[:end] if held else block[:end]
                held = b""
            held += block[end:]
            if len(held) > MAX_ROW_BYTES:
                raise too_long(self._stream.name)

    def _as_utf8(self, block: bytes) -> bytes:
        try:
            block.decode()
        except UnicodeDecodeError:
            return self._from_code_page(block)
        return block

    def _from_code_page(self, block: bytes) -> bytes:
        """If much of the block is valid UTF-8, that stays: the file was edited on two systems."""
        lines = block.splitlines(keepends=True)
        foreign = [line for line in lines if not line.isascii()]
        invalid = [line for line in foreign if not _is_utf8(line)]
        runs = re.findall(rb"[\x80-\xff]+", b"".join(foreign[:2000]))
        mixed = 3 * sum(map(_is_utf8, runs)) >= len(runs)
        code_page = self._code_page or ("cp1252" if mixed else _guess(b"".join(invalid[:2000])))
        try:
            if mixed and code_page == "cp1252":
                text = _with_stray_bytes(block)
            else:
                text = block.decode(code_page)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self._stream.name} is not UTF-8, and its encoding is unclear. Name it with "
                "encoding=, such as cp1252, cp1251 or shift_jis."
            ) from error
        if self._code_page is None:
            self._code_page = code_page
            line = _with_stray_bytes(invalid[0]) if mixed else invalid[0].decode(code_page)
            word = re.search(r"[\w ]{0,20}[^\0-\x7f][^,;\t\r\n]{0,20}", line)
            self._stream.notes.warn(
                f"{self._stream.name} is not {'all ' * mixed}UTF-8, so its encoding was guessed: "
                f"{code_page}. If {word[0] if word else line!r} looks wrong, give encoding=."
            )
        return text.encode()


def too_long(file: str) -> InputError:
    return InputError(
        f"{file} has a row of over {MAX_ROW_BYTES // 10**6} MB, the limit. Check that it is a "
        "table with a row on each line, and that every quotation mark is closed."
    )


def _checked(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from error
    return encoding


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by zeros in every other byte."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _with_stray_bytes(data: bytes) -> str:
    def western(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode("cp1252")

    return re.sub("[\udc80-\udcff]+", western, data.decode(errors="surrogateescape"))


def _guess(sample: bytes) -> str:
    """The Western code page if the text looks right in it. Statistics fail on a few names."""
    western = sample.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\d,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", sample[:20_000]))
    best = from_bytes(words, cp_isolation=_likely_pages(words).split()).best()
    return best.encoding if best else "cp1252"


def _likely_pages(words: bytes) -> str:
    """Accents are scattered among plain letters, while other scripts fill whole words."""
    high = re.findall(rb"[\x80-\xff]", words)
    if len(re.findall(rb"[A-Za-z]", words)) > len(high) and not re.search(
        rb"[\x80-\xff]{4}", words
    ):
        return _LATIN
    # Alphabets keep their small letters at the top, where East Asian pages keep rare characters.
    is_alphabet = sum(byte >= b"\xe0" for byte in high) > 0.7 * len(high)
    return f"{_LATIN} {_ALPHABETS} {'' if is_alphabet else _EAST_ASIAN}"
