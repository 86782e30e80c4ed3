"""A backtest's result in plain words."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mixshrink.errors import counted

_NAMES = {"crps": "CRPS", "brier": "Brier score"}


class _Lead(NamedTuple):
    """One method's mean score and a rival's, on the observations that both forecast."""

    ours: float
    theirs: float
    clear: bool

    def __str__(self) -> str:
        gap, side = abs(self.theirs - self.ours), "lower" if self.ours <= self.theirs else "higher"
        size = f"{gap / self.theirs:.0%}" if min(self.ours, self.theirs) > 0 else f"{gap:.3g}"
        return f"{size} {side}"


def verdict(forecasts: pd.DataFrame, score: str) -> str:
    """The best method is the one that beats most others, on the observations that they share."""
    methods = list(forecasts["method"].unique())
    wide = forecasts.pivot_table(score, "row", "method", observed=True).reindex(columns=methods)
    unit = forecasts.drop_duplicates("row").set_index("row")["unit"].reindex(wide.index)
    leads = {
        name: {
            rival: lead
            for rival in methods
            if rival != name and (lead := _lead(wide[name], wide[rival], unit))
        }
        for name in methods
    }
    best = min(methods, key=lambda name: sum(x.ours > x.theirs for x in leads[name].values()))
    if not leads[best]:
        return f"Verdict: {best!r} has no rival on the same observations."
    margins = ", ".join(f"{lead} than for {rival!r}" for rival, lead in leads[best].items())
    close = " or ".join(repr(rival) for rival, lead in leads[best].items() if not lead.clear)
    # Units at one time share their errors, so a gap across them may not hold at other times.
    tested = f"at the {counted(forecasts['time'].nunique(), 'time')} tested"
    doubt = f"The gap to {close} could be chance." if close else f"Each gap is clear {tested}."
    name = _NAMES.get(score, score.replace("_", " "))
    return f"Verdict: {best!r} did best. Its {name} is {margins}. {doubt}"


def _lead(ours: pd.Series, theirs: pd.Series, unit: pd.Series) -> _Lead | None:
    """A lead is clear if a paired t-test over the units' totals finds it, at 5%."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    if not both.any():
        return None
    gaps = np.bincount(pd.factorize(unit[both])[0], (theirs - ours)[both])
    error = gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else np.inf
    clear = abs(gaps.mean()) > stdtrit(max(len(gaps) - 1, 1), 0.975) * error
    return _Lead(ours[both].mean(), theirs[both].mean(), bool(clear))
