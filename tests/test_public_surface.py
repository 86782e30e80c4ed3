"""The public names, signatures and flags are a promise. This pins them.

The list only grows: it holds every line that was ever released, and today's surface must honour
each of them. After adding to the surface on purpose, run `python -m tests.test_public_surface`.
"""

import ast
import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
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
# What the packages call on each other's objects. The API reference leaves these out.
INTERNAL = {"cautions", "choose", "discounts_counts", "fit_overdispersed", "uncertainty"}
INTERNAL |= {"bounds", "design", "events", "row_size", "scaled", "totals", "variance_at"}
INTERNAL |= {"file_options", "predict_file", "predict_with_interval", "next_rows", "fitted_window"}
INTERNAL |= {"fit_type", "label", "prior_is_given", "for_residuals", "averages_over_prior"}
INTERNAL |= {"inference", "anchor", "width", "support"}
# Defaults that gave a wrong result, and what replaced them.
CORRECTED = {("kind", "'equal_tailed'", "None")}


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
        if not member.startswith(("_", "set_")) and member not in INTERNAL:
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
    for name in ("arms", "hierarchical", "morris", "mixed"):
        yield from sorted(set(members(name, by_name(name).fit_type)) - set(members(name, Fit)))
    yield from members("shrink_facets()", ShrunkFacets)
    yield "methods: " + " ".join(METHODS)
    for name, command in sorted(typer.main.get_command(_build("")).commands.items()):
        flags = sorted(flag for p in command.params for flag in p.opts + p.secondary_opts)
        yield f"mixshrink {name}: {' '.join(flags)}"


def name_of(line):
    return line.split(":")[0] if " " in line.split("(")[0] else re.sub(r"\((?!\)\.).*", "", line)


def parameters(line):
    """The positional parameters, and all the others, each with its default."""
    text = re.sub(r"<[^>]*>", "...", line.removeprefix(name_of(line)))
    found = ast.parse(f"def f{text}: pass").body[0].args
    defaults = [None] * (len(found.args) - len(found.defaults)) + found.defaults
    stars = [(f"{mark}{a.arg}", "") for mark, a in (("*", found.vararg), ("**", found.kwarg)) if a]
    positional, named = (
        [(a.arg, d and ast.unparse(d)) for a, d in zip(names, values, strict=True)]
        for names, values in ((found.args, defaults), (found.kwonlyargs, found.kw_defaults))
    )
    return positional, dict(named + stars)


def honours(now, released):
    """Whether whatever could be written against the released line still works."""
    if now == released:
        return True
    if released[len(name_of(released)) :].startswith(":"):
        return set(released.split()) <= set(now.split())
    if released == name_of(released) or now == name_of(now):
        return False
    (old, old_named), (new, new_named) = parameters(released), parameters(now)
    before, after = dict(old) | old_named, dict(new) | new_named
    return (
        [name for name, _ in new[: len(old)]] == [name for name, _ in old]
        and all(
            (n, d) in after.items() or (n, d, after.get(n)) in CORRECTED for n, d in before.items()
        )
        and all(default is not None for name, default in after.items() if name not in before)
    )


def test_every_public_line_is_pinned():
    assert set(surface()) - set(PINNED.read_text("utf-8").splitlines()) == set()


def test_every_pinned_line_is_honoured():
    now = {name_of(line): line for line in surface()}
    pinned = PINNED.read_text("utf-8").splitlines()
    broken = [
        old for old in pinned if name_of(old) not in now or not honours(now[name_of(old)], old)
    ]
    assert broken == []


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("f(a, b=1, d=2, *, c=0, e=3)", True),
        ("f(b=1, *, c=0)", False),
        ("f(a, d=2, b=1, *, c=0)", False),
        ("f(a, b=2, *, c=0)", False),
        ("f(a, b=1, *, c=0, e)", False),
        ("f(a, b=1)", False),
        ("f", False),
    ],
)
def test_a_break_is_noticed(now, kept):
    assert honours(now, "f(a, b=1, *, c=0)") == kept
    assert not honours("mixshrink fit: --a", "mixshrink fit: --a --b")


if __name__ == "__main__":
    pinned = PINNED.read_text("utf-8").splitlines()
    added = [line for line in surface() if line not in pinned]
    PINNED.write_text("\n".join(pinned + added) + "\n", "utf-8")
