"""The result of a validation: our value beside R's for each quantity, with a verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import mixshrink
from mixshrink.results.summary import Summary
from r_bridge import install, session

Verdict: TypeAlias = Literal["agree", "better", "disagree", "not run"]

# A report takes the first of these that any of its checks has.
_PRECEDENCE: tuple[Verdict, ...] = ("disagree", "better", "agree", "not run")
# Estimates a hundredth of a standard error from a maximum lose this much log-likelihood.
_APART = 5e-5
_COLUMNS = ["problem", "quantity", "ours", "r", "difference", "tolerance", "verdict", "note"]


@dataclass(frozen=True)
class Check:
    """One quantity. For an array, the values are those of the entry that agrees least."""

    quantity: str
    verdict: Verdict
    ours: float = np.nan
    r: float = np.nan
    tolerance: float = np.nan
    note: str = ""
    problem: str = ""

    @property
    def difference(self) -> float:
        return 0.0 if self.ours == self.r else self.ours - self.r


def close(quantity: str, ours: ArrayLike, r: ArrayLike, tolerance: ArrayLike) -> Check:
    """Whether each entry is within its absolute `tolerance` of R's. A NaN never agrees."""
    mine, theirs = np.asarray(ours, dtype=float), np.asarray(r, dtype=float)
    if mine.size != theirs.size:
        return Check(quantity, "disagree", note=f"We have {mine.size} values and R {theirs.size}.")
    if mine.size == 0:
        return Check(quantity, "not run", note="There is nothing to compare.")
    allowed = np.broadcast_to(np.asarray(tolerance, dtype=float), mine.shape).ravel()
    mine, theirs = mine.ravel(), theirs.ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where(mine == theirs, 0.0, np.abs(mine - theirs) / allowed)
    worst = int(np.argmax(np.nan_to_num(excess, nan=np.inf, posinf=np.inf)))
    return Check(
        quantity if mine.size == 1 else f"{quantity} (worst of {mine.size:,})",
        "agree" if excess[worst] <= 1 else "disagree",
        float(mine[worst]),
        float(theirs[worst]),
        float(allowed[worst]),
    )


def optimum(quantity: str, ours: float, r: float, tolerance: float) -> Check:
    """As `close`, for a quantity that both sides maximise. Ours may be "better"."""
    check = close(quantity, ours, r, tolerance)
    higher = np.isfinite(ours) and ours - r > tolerance
    return replace(check, verdict="better") if higher else check


def excused(checks: Iterable[Check], objective: Check) -> list[Check]:
    """Where our optimum is the better one, estimates that differ from R's follow from that.

    Standard errors follow from it only if the two optima lie apart, in both likelihood and place.
    """
    checks = list(checks)
    if objective.verdict != "better":
        return checks
    differing = [c for c in checks if c.verdict == "disagree" and np.isfinite(c.difference)]
    moved = [c for c in differing if not c.quantity.startswith("standard errors")]
    following = differing if moved and objective.difference > _APART else moved
    return [replace(check, verdict="better") if check in following else check for check in checks]


@dataclass(frozen=True, repr=False)
class Report:
    """Our values beside those that R has just computed. It never holds a recorded result.

    Each quantity has one of four verdicts. "agree": within the tolerance. "better": outside it,
    because we reached a higher likelihood than R did. "disagree": outside it for any other reason.
    "not run": R or its package is missing, or cannot fit this problem.

    Attributes
    ----------
    checks
        One for each quantity.
    versions
        Of mixshrink, and of rpy2, R and the R packages if they ran.
    """

    checks: tuple[Check, ...]
    versions: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: str, checks: Iterable[Check], *packages: str) -> Self:
        """The report on one problem, which these R packages have just solved."""
        versions = {"mixshrink": mixshrink.__version__, "rpy2": install.rpy2_version() or "unknown"}
        named = tuple(replace(check, problem=problem) for check in checks)
        return cls(named, versions | session.versions(*packages))

    @classmethod
    def not_run(cls, problem: str, reason: str) -> Self:
        check = Check("all", "not run", note=reason, problem=problem)
        return cls((check,), {"mixshrink": mixshrink.__version__})

    @classmethod
    def join(cls, reports: Iterable["Report"]) -> Self:
        parts = list(reports)
        versions = {name: v for part in parts for name, v in part.versions.items()}
        return cls(tuple(check for part in parts for check in part.checks), versions)

    def named(self, prefix: str) -> Self:
        """The same report, with `prefix` before the name of each problem."""
        checks = tuple(replace(c, problem=f"{prefix}: {c.problem}") for c in self.checks)
        return replace(self, checks=checks)

    @property
    def verdict(self) -> Verdict:
        """ "disagree" if any check is, else "better", else "agree". "not run" if none ran."""
        found = {check.verdict for check in self.checks}
        return next((verdict for verdict in _PRECEDENCE if verdict in found), "not run")

    @property
    def ok(self) -> bool:
        """Whether R ran, and nothing disagrees."""
        return self.verdict in ("agree", "better")

    @property
    def table(self) -> pd.DataFrame:
        """`problem`, `quantity`, `ours`, `r`, `difference`, `tolerance`, `verdict` and `note`."""
        rows = [[getattr(check, name) for name in _COLUMNS] for check in self.checks]
        return pd.DataFrame(rows, columns=_COLUMNS)

    def summary(self) -> Summary:
        """The table as text, with the overall verdict and the versions."""
        width = max((len(check.quantity) for check in self.checks), default=0)
        header = _line(width, "", "ours", "R", "difference", "tolerance", "verdict")
        lines: list[str] = []
        for problem in dict.fromkeys(check.problem for check in self.checks):
            checks = [check for check in self.checks if check.problem == problem]
            ran = any(check.verdict != "not run" for check in checks)
            lines += [problem, *[header] * ran, *(_show(check, width) for check in checks), ""]
        counts = {v: sum(check.verdict == v for check in self.checks) for v in _PRECEDENCE}
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count)
        used = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        return Summary("\n".join([*lines, f"Verdict: {self.verdict} ({tally})", f"With {used}"]))

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _show(check: Check, width: int) -> str:
    if check.verdict == "not run":
        return f"  {check.quantity}: not run. {check.note}"
    values = f"{check.ours:.8g}", f"{check.r:.8g}", f"{check.difference:.1e}"
    line = _line(width, check.quantity, *values, f"{check.tolerance:.1e}", check.verdict)
    return f"{line}\n    {check.note}" if check.note else line


def _line(width: int, *cells: str) -> str:
    return "  {:<{width}} {:>14} {:>14} {:>10} {:>9}  {}".format(*cells, width=width)
