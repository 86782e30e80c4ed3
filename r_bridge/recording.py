"""Reference files: what an R package gave on simulated inputs, for tests that run without it.

A case is a module in `tests/references/` with `PACKAGES`, the R packages that it needs, and
`record()`, which simulates inputs, runs R, and returns both in a dict. `python -m r_bridge record`
writes that dict beside the module as JSON, with the versions. Only tests read these files.
"""

import json
import runpy
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError, check_choice
from r_bridge import session


def recorded(case: ModuleType) -> dict[str, Any]:
    """What the case's `record()` returned when it was last recorded. This needs no R."""
    text = Path(str(case.__file__)).with_suffix(".json").read_text(encoding="utf-8")
    return json.loads(text, object_hook=_decode)["values"]


def record(folder: Path, names: Sequence[str] = ()) -> Iterator[tuple[Path, str | None]]:
    """Rewrite the files of the named cases, or of all. Yields each, with why it was left alone."""
    cases = {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}
    if not cases:
        raise InputError(f"There are no cases in {folder}. Run this in a mixshrink checkout.")
    for name in names:
        check_choice("case", name, cases)
    session.require()
    for name in names or cases:
        case, target = runpy.run_path(str(cases[name])), cases[name].with_suffix(".json")
        problem = next(filter(None, map(session.why_unavailable, case["PACKAGES"])), None)
        if problem is None:
            _write(target, session.versions(*case["PACKAGES"]), case["record"]())
        yield target, problem


def _write(target: Path, versions: dict[str, str], values: dict[str, Any]) -> None:
    """One line for each entry, so that a diff shows which have changed."""
    entries = ",\n".join(
        f"{json.dumps(key)}: {json.dumps(value, default=_encode, separators=(',', ':'))}"
        for key, value in values.items()
    )
    draft = target.with_suffix(".part")
    text = f'{{"versions": {json.dumps(versions)},\n"values": {{\n{entries}\n}}}}\n'
    draft.write_text(text, encoding="utf-8")
    draft.replace(target)


def _encode(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return {"$table": {name: column.to_numpy() for name, column in value.items()}}
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        return {"$array": value.tolist()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Prior):
        from r_bridge.priors import as_fields

        return {"$prior": as_fields(value)}
    raise TypeError(f"A reference file cannot hold a {type(value).__name__}.")


def _decode(value: dict[str, Any]) -> Any:
    if "$table" in value:
        return pd.DataFrame(value["$table"])
    if "$array" in value:
        return np.array(value["$array"])
    if "$prior" in value:
        from r_bridge.priors import from_fields

        return from_fields(value["$prior"])
    return value
