"""An estimator from `--method` and its `--option name=value` flags."""

import dataclasses
import typing
from collections.abc import Iterator, Mapping, Sequence
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, Literal

from mixshrink.errors import InputError, check_choice

if TYPE_CHECKING:
    from mixshrink.core.estimator import Estimator

_TRUTH = {"true": True, "yes": True, "false": False, "no": False}


def parse_pairs(pairs: Sequence[str]) -> dict[str, str]:
    options = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--option takes name=value, such as tau2=reml. Got {pair!r}.")
        if (name := name.strip().replace("-", "_")) in options:
            raise InputError(f"--option {name} is given twice. Keep one.")
        options[name] = text.strip()
    return options


def build(method: str, options: Mapping[str, str]) -> "Estimator":
    """The named estimator, with each option read as the type that its field declares."""
    from mixshrink.methods import by_name

    types = option_types(by_name(method))
    if options and not types:
        raise InputError(f"Method {method!r} has no options.")
    for name in options:
        check_choice(f"{method} option", name, types)
    return by_name(method, **{name: _read(name, options[name], types[name]) for name in options})


def option_types(estimator: Any) -> dict[str, Any]:
    """The options of an estimator that can be written as text, with their types."""
    types = {}
    for field in dataclasses.fields(estimator) if dataclasses.is_dataclass(estimator) else ():
        declared = field.type
        if isinstance(declared, str):
            declared = _resolved(type(estimator), field.name)
        if field.init and not field.name.startswith("_") and describe(declared):
            types[field.name] = declared
    return types


def _resolved(cls: type, name: str) -> Any:
    try:
        return typing.get_type_hints(cls)[name]
    except NameError:
        return NoneType


def describe(declared: Any) -> str:
    """What may be typed for an option of this type. Empty if it takes only Python objects."""
    words = {bool: "true, false", int: "a whole number", float: "a number", str: "text"}
    choices: list[str] = []
    for member in _members(declared):
        if typing.get_origin(member) is Literal:
            choices += map(str, typing.get_args(member))
        elif typing.get_origin(member) in (tuple, list, Sequence):
            choices.append("a list with commas")
        elif member in words:
            choices.append(words[member])
    return ", ".join(dict.fromkeys(choices))


def _members(declared: Any) -> Iterator[Any]:
    if typing.get_origin(declared) in (typing.Union, UnionType):
        yield from typing.get_args(declared)
    else:
        yield declared


def _read(name: str, text: str, declared: Any) -> Any:
    # Any text is a valid `str`, so that is tried last.
    for member in sorted(_members(declared), key=lambda member: member is str):
        try:
            return _read_as(name, text, member)
        except (KeyError, ValueError):
            continue
    raise InputError(f"Option {name} takes {describe(declared)}. Got {text!r}.")


def _read_as(name: str, text: str, member: Any) -> Any:
    origin, arguments = typing.get_origin(member), typing.get_args(member)
    if origin is Literal:
        return {str(choice): choice for choice in arguments}[text]
    if origin in (tuple, list, Sequence):
        return tuple(_read(name, part.strip(), arguments[0]) for part in text.split(","))
    if member is bool:
        return _TRUTH[text.lower()]
    if member is NoneType:
        return {"none": None}[text.lower()]
    return {int: int, float: float, str: str}[member](text)
