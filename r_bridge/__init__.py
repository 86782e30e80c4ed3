"""Run the R packages that mixshrink is checked against, and compare the two on your own data.

Importing this package needs no R. `python -m r_bridge doctor` says what is missing.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

# Every public name and the module that defines it. Each is imported on first use.
_HOMES = {
    "lmer": "lme4",
    "glmer": "lme4",
    "ebnm": "normal_means",
    "squeeze_var": "limma",
    "rma": "metafor",
    "validate": "validation",
    "Report": "report",
    "to_r": "convert",
    "from_r": "convert",
    "RError": "errors",
    "RUnavailableError": "errors",
    "RWarning": "errors",
}

__all__ = [*_HOMES]


def __getattr__(name: str) -> _Any:
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
