"""The rules of the layout that import-linter does not hold."""

import ast
import pkgutil
import re
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("mixshrink", "r_bridge")
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imported(tree):
    """Imports inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            for alias in node.names:
                yield full if (full := f"{node.module}.{alias.name}") in TREES else node.module


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imported(tree)) & TREES.keys() for name, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def package_of(module):
    return ".".join(module.split(".")[: 1 if module.startswith("r_bridge") else 2])


def is_private(name):
    return bool(re.fullmatch(r"_[^_]\w*", str(name)))


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", None) or getattr(node, "id", None)


def private_reads(module, tree):
    """All but a subclass's use of what it inherits, and imports from the module's own package."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                yield node.attr, False
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            if is_private(name := getattr(node.args[1], "value", "")):
                yield name, False
        elif isinstance(node, ast.ImportFrom) and package_of(node.module) != package_of(module):
            yield from ((alias.name, True) for alias in node.names if is_private(alias.name))


def trespasses(trees):
    owners = defaultdict(set)
    for module, tree in trees.items():
        for name in defined(tree):
            owners[name].add(package_of(module))
    return [
        (module, name)
        for module, tree in trees.items()
        for name, by_import in private_reads(module, tree)
        if by_import or (owners[name] and package_of(module) not in owners[name])
    ]


def test_no_module_reads_the_private_names_of_another_package():
    assert trespasses(TREES) == []


@pytest.mark.parametrize(
    "code", ["fit._roles", "getattr(fit, '_roles', None)", "from mixshrink.core.fit import _roles"]
)
def test_a_private_read_is_noticed(code):
    trees = {"mixshrink.core.fit": TREES["mixshrink.core.fit"], "mixshrink.cli.x": ast.parse(code)}
    assert ("mixshrink.cli.x", "_roles") in trespasses(trees)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_stub_has_each_public_name(package):
    module, stub = import_module(package), {}
    exec((ROOT / package / "__init__.pyi").read_text(), stub)
    assert {name for name in stub if name[0] != "_"} == set(module.__all__)
    assert all(stub[name] is getattr(module, name) for name in module.__all__)


def test_each_path_that_the_reference_has_ever_shown_works():
    paths = set((ROOT / "tests/public_paths.txt").read_text().split())
    assert set(re.findall(r"::: (\S+)", (ROOT / "docs/api.md").read_text())) <= paths
    for path in paths:
        module, name = path.rsplit(".", 1)
        assert hasattr(pkgutil.resolve_name(module), name), path
