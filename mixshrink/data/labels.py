"""The one rule by which labels are matched to fitted ones."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.data.columns import shown
from mixshrink.errors import unknown, warn
from mixshrink.numerics.arrays import Ints


def locate(known: pd.Index, labels: pd.Index) -> Ints:
    """Where each label stands among `known`, or −1.

    Labels match by value. Between files 7 may have become "7", so where the two differ in type, a
    match in print counts too. "007" is never 7.
    """
    if known.dtype == labels.dtype:
        places = known.get_indexer(labels)
    else:
        places = known.astype(object).get_indexer(labels.astype(object))
    if (absent := places < 0).any() and known.inferred_type != labels.inferred_type:
        printed = {text: place for place, text in enumerate(spelt(known))}
        places[absent] = [printed.get(text, -1) for text in spelt(labels[absent])]
    return places


def locate_or_warn(known: pd.Index, labels: pd.Index) -> Ints:
    """As `locate`, with a warning if a new label nearly matches a known one."""
    places = locate(known, labels)
    warn_near_misses(labels[places < 0].unique(), known)
    return places


def locate_known(known: pd.Index, wanted: Any, what: str) -> Ints:
    """Where one label stands, or each of several. An unknown one is an error."""
    names = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    places = locate(known, pd.Index(names, dtype=object, tupleize_cols=False))
    if (places < 0).any():
        raise unknown(what, names[int(np.argmin(places))], known[:10_000])
    return places


def spelt(levels: pd.Index) -> list[str]:
    """Levels as R prints them."""
    return [_spelt(level) for level in levels.tolist()]


def _spelt(level: Any) -> str:
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    if isinstance(level, float):
        return repr(float(level)).removesuffix(".0")
    return str(level).removesuffix(" 00:00:00") if isinstance(level, pd.Timestamp) else str(level)


def warn_near_misses(unseen_labels: Iterable[Any], known_labels: Iterable[Any]) -> None:
    """Warn, once, of unseen labels that are known ones but for case, spaces, zeros or type."""
    unseen = [label for label in dict.fromkeys(unseen_labels) if not pd.isna(label)]
    if not unseen:
        return
    known = {_skeleton(label): label for label in known_labels}
    pairs = [(label, known[key]) for label in unseen if (key := _skeleton(label)) in known]
    if pairs:
        listed = ", ".join(f"{shown(new)} is not {shown(old)}" for new, old in pairs[:3])
        more = f" (and {len(pairs) - 3:,} more)" if len(pairs) > 3 else ""
        warn(
            f"Labels that nearly match fitted ones were treated as new: {listed}{more}. "
            "If they are the same, give them with the spelling and type that they had in the fit."
        )


def _skeleton(label: Any) -> str:
    """A label without its case, spaces, leading zeros or a float's final '.0'."""
    text = "".join(str(label).split()).casefold()
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$", "", text)
