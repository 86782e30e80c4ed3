"""The public names, signatures and flags are a promise. This pins them.

After adding to them on purpose, run `python -m tests.test_public_surface` to rewrite the list.
A line that changes or goes breaks somebody's program.
"""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import typer

from mixshrink import Fit
from mixshrink.cli.app import _build
from mixshrink.linear.facets import ShrunkFacets
from mixshrink.methods import METHODS, by_name

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = [
    "mixshrink",
    *(f"mixshrink.{m}" for m in ("datasets", "likelihoods", "priors", "scores", "sklearn")),
    "r_bridge",
]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for name, p in found.parameters.items() if name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("mixshrink", "r_bridge"))]
    found = (
        {field.name for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else set()
    )
    for member in sorted(found.union(*(vars(base) for base in ours))):
        if not member.startswith(("_", "set_")):
            value = getattr(cls, member, None)
            yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def is_built_by_users(cls):
    """Results come from the entry points, so their constructors are not public."""
    results = ("Fit", "Comparison", "Backtest", "Report")
    special = issubclass(cls, Exception) or getattr(cls, "_is_protocol", False)
    return not special and not cls.__name__.endswith(results) and "__init__" in vars(cls)


def surface():
    for module in map(import_module, MODULES):
        for short in sorted(module.__all__):
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(value):
                yield name + (signature(value) if is_built_by_users(value) else "")
                yield from members(name, value)
            else:
                yield name + (signature(value) if callable(value) else "")
    for name in ("arms", "hierarchical", "morris"):
        yield from sorted(set(members(name, by_name(name)._fit_type)) - set(members(name, Fit)))
    yield from members("shrink_facets()", ShrunkFacets)
    yield "methods: " + " ".join(METHODS)
    for name, command in sorted(typer.main.get_command(_build("")).commands.items()):
        flags = sorted(flag for p in command.params for flag in p.opts + p.secondary_opts)
        yield f"mixshrink {name}: {' '.join(flags)}"


def test_the_public_surface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
