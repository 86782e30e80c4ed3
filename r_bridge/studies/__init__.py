"""Whole case studies checked against R. Each module here has `run() -> Report`."""

import pkgutil
from importlib import import_module

from mixshrink.errors import check_choice
from r_bridge.report import Report


def names() -> list[str]:
    return sorted(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))


def run(name: str) -> Report:
    check_choice("study", name, names())
    return import_module(f"{__name__}.{name}").run()
