"""The zip file: a header with the version and checksums, the fit as JSON, and its arrays."""

import hashlib
import io
import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mixshrink import __version__
from mixshrink.errors import InputError
from mixshrink.io.atomic import atomic_write
from mixshrink.storage.migrations import migrate
from mixshrink.storage.objects import Reader, Writer
from mixshrink.storage.schema import VERSION

FORMAT = "mixshrink fit"
MAX_BYTES = 500_000_000
# Parsed JSON takes about this many times the memory of its text.
_JSON_SWELLING = 20


def save(fit: object, path: str | os.PathLike[str]) -> None:
    writer = Writer()
    root = writer.write(fit)
    members = {"fit.json": json.dumps({"root": root, "objects": writer.objects}).encode()}
    for number, array in enumerate(writer.arrays):
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, array, version=(1, 0), allow_pickle=False)
        members[f"{number}.npy"] = buffer.getvalue()
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in members.items()},
    }
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in {"header.json": json.dumps(header).encode(), **members}.items():
            # A bare ZipInfo has a fixed date, so the same fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def load(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> Any:
    try:
        stream = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from error
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            return _read(archive, max_bytes)
    except InputError as error:
        raise InputError(f"Cannot open {path}: {error}") from error
    except MemoryError:
        raise InputError(f"Cannot open {path}: there is not enough memory for it.") from None
    # Damage can surface as nearly any error of zipfile, zlib, json or NumPy.
    except Exception as error:
        raise InputError(
            f"Cannot open {path}: it is damaged, or is not a saved fit ({error}). "
            "Restore it from a copy, or fit and save again."
        ) from error


def _read(archive: zipfile.ZipFile, max_bytes: int) -> Any:
    size = sum(
        member.file_size * (_JSON_SWELLING if member.filename.endswith(".json") else 1)
        for member in archive.infolist()
    )
    if size > max_bytes:
        raise InputError(
            f"it would take {size / 1e6:,.0f} MB, past the limit of {max_bytes / 1e6:,.0f} MB. "
            "If you trust the file, raise the limit with load(path, max_bytes=)."
        )
    header = json.loads(_member(archive, "header.json"))
    if header["format"] != FORMAT or header["version"] < 1:
        raise ValueError("its header names another format")
    if header["version"] > VERSION:
        raise InputError(
            f"it has format version {header['version']}, from mixshrink {header['written_by']}, "
            f"and this release reads up to version {VERSION}. Upgrade mixshrink."
        )

    def checked(name: str) -> bytes:
        content = _member(archive, name)
        if hashlib.sha256(content).hexdigest() != header["sha256"][name]:
            raise ValueError(f"the checksum of {name} is wrong")
        return content

    body = json.loads(checked("fit.json"))
    objects = migrate(body["objects"], header["version"])
    return Reader(objects, lambda number: _array(checked(f"{number}.npy"))).read(body["root"])


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpack no more than the size that was declared, and so counted against the limit."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unknown compression")
    with archive.open(member) as stream:
        return stream.read(member.file_size)


def _array(content: bytes) -> np.ndarray:
    """Read a .npy file without trusting the size that it claims."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.hasobject or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array does not match its header")
    flat = np.frombuffer(content, dtype, offset=stream.tell()).copy()
    return flat.reshape(shape, order="F" if fortran else "C")
