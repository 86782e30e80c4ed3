"""Which columns play which part, and so which kind of data a call describes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, unknown

# Each way to describe data: its kind, the arguments it needs, and those it may have.
_FORMS = (
    ("measurements", ("value",), ()),
    ("measurements", ("mean", "sd", "n"), ()),
    ("estimates", ("estimate", "se"), ("df",)),
    ("proportions", ("successes",), ("trials",)),
    ("rates", ("count",), ("exposure",)),
)
ARGUMENTS = ("unit", *(name for _, needed, optional in _FORMS for name in needed + optional))
_USAGE = (
    "Give one of: value= (measurements); mean=, sd= and n= (their summaries); estimate= and se=; "
    "successes= and trials=; or count= and exposure=. For a column for each unit, list those "
    "in unit= alone."
)


@dataclass(frozen=True, eq=False)
class Roles:
    """`columns` maps each argument that was given to a column's name, a constant or an array."""

    kind: str
    columns: dict[str, Any]

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        given = {role: source for role, source in arguments.items() if source is not None}
        given |= {role: x.item() for role, x in given.items() if isinstance(x, np.generic)}
        if is_wide(given.get("value")):
            given["value"] = list(given["value"])
        for role in given:
            if role not in ARGUMENTS:
                raise unknown("argument", role, ARGUMENTS)
        named = given.keys() - {"unit"}
        if not named and _lists_names(given.get("unit")):
            return cls("measurements", {"unit": list(map(str, given["unit"]))})
        if not named:
            raise InputError(f"Say which columns hold the data. {_USAGE}")
        for kind, needed, optional in _FORMS:
            if named <= {*needed, *optional}:
                if absent := [name for name in needed if name not in named]:
                    raise InputError(f"{_listed(named)} also needs {_listed(absent)}.")
                if "value" in named and "unit" not in given and not is_wide(given["value"]):
                    raise InputError("value= needs unit=, to say which rows belong together.")
                return cls(kind, given)
        raise InputError(f"{_listed(named)} describe different kinds of data. {_USAGE}")

    @property
    def unit_columns(self) -> list[str]:
        """The columns of a wide table that are each a unit, if `unit=` alone lists them."""
        return self.columns["unit"] if self.columns.keys() == {"unit"} else []

    def names(self, purpose: str) -> tuple[list[str], list[str]]:
        """The columns of labels, and of numbers. Data that comes in pieces cannot take arrays."""
        if self.unit_columns:
            return [], self.unit_columns
        names: dict[str, list[str]] = {}
        for role, source in self.columns.items():
            if isinstance(source, str) or (role == "value" and is_wide(source)):
                names[role] = [source] if isinstance(source, str) else source
            elif role == "value" and could_be_headers(source):
                names[role] = list(map(str, source))
            elif role == "unit" and is_wide(source):
                raise several_units(source)
            elif hasattr(source, "__len__"):
                raise InputError(f"With {purpose}, {role}= must name a column.")
        labels = names.pop("unit", [])
        return labels, [name for listed in names.values() for name in listed]

    def named(self, role: str) -> str | None:
        """The user's own name for a column, if one was given."""
        source = self.columns.get(role)
        return source if isinstance(source, str) and source != role else None

    @property
    def quantity(self) -> str:
        """What is estimated, in the user's words if there are any: 'hits per at_bats'."""
        if self.kind in ("measurements", "estimates"):
            own = self.named("value") or self.named("mean") or self.named("estimate")
            return own or ("mean" if self.kind == "measurements" else "level")
        events = self.named("successes") or self.named("count")
        size = self.named("trials") or self.named("exposure")
        plain = "proportion" if self.kind == "proportions" else "rate"
        return (
            f"{events} per {size}"
            if events and size
            else f"{plain} of {events}"
            if events
            else plain
        )

    @property
    def title(self) -> str:
        """Such as "rating by film"."""
        unit = self.columns.get("unit")
        return f"{self.quantity} by {unit if isinstance(unit, str) else 'unit'}"

    def for_new_data(self) -> Self:
        """The same roles without the arrays: new data brings those as columns named by role."""
        if self.unit_columns:
            return self
        kept = {
            role: source if isinstance(source, str | int | float) else role
            for role, source in self.columns.items()
        }
        if is_wide(self.columns.get("value")):
            kept["value"] = self.columns["value"]
        return type(self)(self.kind, kept)


def is_wide(source: object) -> bool:
    """Whether `value=` lists several columns, one for each repeat."""
    return isinstance(source, list | tuple | pd.Index) and isinstance(next(iter(source), 0), str)


def _lists_names(source: Any) -> bool:
    return (is_wide(source) or could_be_headers(source)) and len(source) > 1


def could_be_headers(source: Any) -> bool:
    """Whether `value=` lists distinct whole numbers, which may name columns, as years do."""
    return (
        isinstance(source, list | tuple | range | pd.Index)
        and len(source) > 0
        and all(isinstance(name, int | np.integer) for name in source)
        and len(set(source)) == len(source)
    )


def several_units(names: Any) -> InputError:
    return InputError(
        "unit= takes one column. To tell units apart by several, join them in a table first: "
        f"data['unit'] = data[{list(names)[:5]}].astype(str).agg(' / '.join, axis=1)"
    )


def _listed(roles: Any) -> str:
    return " and ".join(f"{role}=" for role in ARGUMENTS if role in roles)
