"""A fit's objects as JSON and arrays, and back.

None, booleans, integers, finite floats and text are plain JSON. Everything else is
`{"<form>": content}`. An object that is met twice is stored once.
"""

import dataclasses
import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from mixshrink.errors import InputError
from mixshrink.io.archive import tables, values
from mixshrink.io.registry import TYPES

# The only packages that a file can cause to be imported, to find the types they register.
_PACKAGES = (
    "arms",
    "core",
    "counts",
    "ensemble",
    "evaluate",
    "factors",
    "formula",
    "linear",
    "mixed",
    "normal_means",
    "numerics",
)


class Writer:
    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self._tags = {cls: tag for tag, cls in TYPES.items()}
        # Holding each value keeps its id from being reused by a later temporary.
        self._seen: dict[int, tuple[Any, Any]] = {}

    def write(self, value: Any) -> Any:
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if type(value) in self._tags:
            fields = self._fields(value)
            self.objects.append({"type": self._tags[type(value)], "fields": fields})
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

    def _fields(self, value: Any) -> dict[str, Any]:
        fields = {}
        for field in dataclasses.fields(value):
            if field.init and (policy := field.metadata.get("saved", True)):
                try:
                    fields[_stored(field)] = self.write(getattr(value, field.name))
                except InputError:
                    if policy is True:
                        raise
                    fields[_stored(field)] = None
        return fields


class Reader:
    def __init__(self, objects: list[dict[str, Any]], array: Callable[[int], np.ndarray]) -> None:
        self._array = array
        self._arrays: dict[int, np.ndarray] = {}
        self._objects: list[Any] = []
        # An object refers only to earlier ones, so a file cannot hold a cycle.
        for entry in objects:
            cls = _registered(entry["type"])
            names = {_stored(field): field.name for field in dataclasses.fields(cls)}
            if strangers := entry["fields"].keys() - names.keys():
                raise _too_new(f"a field {min(strangers)!r}")
            self._objects.append(
                cls(**{names[k]: self.read(v) for k, v in entry["fields"].items()})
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


def _stored(field: dataclasses.Field[Any]) -> str:
    return field.name.lstrip("_")


def _registered(tag: str) -> type:
    for name in sorted(_PACKAGES, key=lambda name: not tag.startswith(f"{name}.")):
        if tag in TYPES:
            break
        package = import_module(f"mixshrink.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if tag not in TYPES:
                import_module(module.name)
    if tag not in TYPES:
        raise _too_new(f"a {tag!r}")
    return TYPES[tag]


def _too_new(what: str) -> InputError:
    return InputError(f"it holds {what}, which this release does not know. Upgrade mixshrink.")
