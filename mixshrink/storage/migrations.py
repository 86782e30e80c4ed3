"""Bring the objects of an older file up to the present schema, one version at a time.

A migration works on the stored JSON, before any class is built.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from mixshrink.storage.schema import VERSION

Stored: TypeAlias = dict[str, Any]
"""One object, as {"type": tag, "fields": {…}}."""

# Version 1 had plain posterior intervals, and neither variance functions nor overdispersion. Its
# mixed models had default links, and no parameters beyond β, Λ and σ.
_PLAIN_FIT = {"uncertainty": "as_given", "dispersion": None}
_ONE_ROW_EACH = {"rows": None, "squares": None, "size_squares": None}
_ADDED_IN_2: dict[str, Stored] = {
    "arms.fit": {"input_notes": {"tuple": []}},
    "arms.shrink_fit": _PLAIN_FIT,
    "core.fit": _PLAIN_FIT,
    "core.measurements": {"extent": None},
    "core.moderated": {"variance_function": None, "mean_ratio": 1.0},
    "core.proportions": _ONE_ROW_EACH,
    "core.rates": _ONE_ROW_EACH,
    "core.rescaled": {"share": None},
    "linear.double_rule": {"skewed": False},
    "linear.hierarchical_fit": _PLAIN_FIT,
    "linear.james_stein": {"back_transform": "asymptotic"},
    "linear.regression_fit": _PLAIN_FIT,
    "mixed.estimates": {"extras": None, "joint": None},
    "mixed.problem": dict.fromkeys(("link", "zero_inflation", "correlation", "variance_by"))
    | {"solver": "auto"},
    "mixed.estimator": {"overdispersion": False},
    "normal_means.fit": _PLAIN_FIT,
    "normal_means.npeb": {"back_transform": "asymptotic"},
}


def _from_version_1(stored: Stored) -> Stored:
    return stored | {"fields": stored["fields"] | _ADDED_IN_2.get(stored["type"], {})}


MIGRATIONS: dict[int, Callable[[Stored], Stored]] = {1: _from_version_1}
"""By the version that each starts from."""


def migrate(objects: list[Stored], version: int) -> list[Stored]:
    for step in range(version, VERSION):
        objects = list(map(MIGRATIONS[step], objects))
    return objects
