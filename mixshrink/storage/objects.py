"""A fit's objects as JSON and arrays, and back.

None, booleans, integers, finite floats and text are plain JSON. Everything else is
`{"<form>": content}`. An object that is met twice is stored once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mixshrink.errors import InputError
from mixshrink.storage import tables, values
from mixshrink.storage.schema import RECORDS, Record, tag_of


class Writer:
    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        # Holding each value keeps its id from being reused by a later temporary.
        self._seen: dict[int, tuple[Any, Any]] = {}

    def write(self, value: Any) -> Any:
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if tag := tag_of(value):
            fields = self._fields(value, RECORDS[tag])
            self.objects.append({"type": tag, "fields": fields})
            node: Any = {"object": len(self.objects) - 1}
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcmMSU":
            self.arrays.append(value)
            node = {"array": len(self.arrays) - 1}
        elif tables.holds(value):
            form, parts = tables.take_apart(value)
            node = {form: [self.write(part) for part in parts]}
        elif isinstance(value, dict):
            return {"dict": [self.write(pair) for pair in value.items()]}
        elif isinstance(value, list) or type(value) is tuple:
            return {"list" if isinstance(value, list) else "tuple": [self.write(v) for v in value]}
        else:
            return values.write(value)
        self._seen[id(value)] = value, node
        return node

    def _fields(self, value: Any, record: Record) -> dict[str, Any]:
        fields = {}
        for stored, field in record.fields.items():
            try:
                fields[stored] = self.write(getattr(value, field.attribute))
            except InputError:
                if not field.optional:
                    raise
                fields[stored] = None
        return fields


class Reader:
    def __init__(self, objects: list[dict[str, Any]], array: Callable[[int], np.ndarray]) -> None:
        self._array = array
        self._arrays: dict[int, np.ndarray] = {}
        self._objects: list[Any] = []
        # An object refers only to earlier ones, so a file cannot hold a cycle.
        for entry in objects:
            self._objects.append(self._build(entry["type"], entry["fields"]))

    def _build(self, tag: str, stored: dict[str, Any]) -> Any:
        if tag not in RECORDS:
            raise _too_new(f"a {tag!r}")
        fields = RECORDS[tag].fields
        if strangers := stored.keys() - fields.keys():
            raise _too_new(f"a field {min(strangers)!r}")
        return RECORDS[tag].cls(
            **{f.attribute: self.read(stored[name]) for name, f in fields.items()}
        )

    def read(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((form, content),) = node.items()
        if form == "object":
            return self._objects[content]
        if form == "array":
            if content not in self._arrays:
                self._arrays[content] = self._array(content)
            return self._arrays[content]
        if form in values.FORMS:
            return values.FORMS[form](content)
        parts = [self.read(part) for part in content]
        containers: dict[str, Callable[[Any], Any]] = {"list": list, "tuple": tuple, "dict": dict}
        return containers[form](parts) if form in containers else tables.FORMS[form](*parts)


def _too_new(what: str) -> InputError:
    return InputError(f"it holds {what}, which this release does not know. Upgrade mixshrink.")
