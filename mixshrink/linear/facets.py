"""Shrink the levels of each facet (raters, criteria, tasks) of a fitted model towards 0."""

from collections.abc import Hashable, Mapping
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.core.linear import weight_on_centre
from mixshrink.data.columns import column, encode, numbers, refuse
from mixshrink.data.missing import complete_rows
from mixshrink.errors import InputError, check_choice, counted, warn
from mixshrink.io.frames import as_pandas
from mixshrink.io.notes import notes_of
from mixshrink.numerics.arrays import Bools, Floats
from mixshrink.results.summary import Summary

_ADDED = ("shrunk_estimate", "shrunk_se", "corrected_se", "shrinkage")
_REPORTED = ("levels", "tau2", "prior", "mean_se2", "mean_shrinkage", "effective_df", "note")
_COLLAPSED = "collapsed: its levels differ no more than noise would make them, so all are set to 0"
_OFF_CENTRE = "is not centred on 0, so its mean is shrunk too"


class ShrunkFacets(NamedTuple):
    """What `shrink_facets` returns: two tables, by name or as `table, report = ...`.

    Attributes
    ----------
    table
        The original rows and columns, with `shrunk_estimate`, `shrunk_se`, `corrected_se` and
        `shrinkage`.
    report
        A row for each facet: the number of `levels` with data, `tau2`, whether that `prior` was
        estimated or fixed, `mean_se2`, `mean_shrinkage`, `effective_df` = Σ (1 − B), and a `note`.
    """

    table: pd.DataFrame
    report: pd.DataFrame

    @property
    def sentence(self) -> str:
        """What was done, in words for the methods section of a paper."""
        shrunk = self.report[self.report["prior"] != "none"]
        if shrunk.empty:
            return "No facet was shrunk."
        facets = "; ".join(
            f"{name}, {counted(int(line['levels']), 'level')}, prior variance "
            f"{'fixed at' if line['prior'] == 'fixed' else 'estimated as'} {line['tau2']:.3g}"
            + (f", mean shrinkage {line['mean_shrinkage']:.0%}" if line["levels"] else "")
            for name, line in shrunk.iterrows()
        )
        text = (
            "Facet estimates were shrunk towards zero by empirical Bayes (Efron and Morris, 1973): "
            f"{facets}."
        )
        estimated = shrunk[shrunk["prior"] == "estimated"]
        if len(estimated):
            text += " Prior variances were estimated by the method of moments."
        if (estimated["levels"] > 2).any():
            text += " Corrected standard errors allow for that (Morris, 1983)."
        if alone := [str(name) for name in self.report.index.difference(shrunk.index, sort=False)]:
            text += f" Estimates for {' and '.join(alone)} were not shrunk."
        return text

    def summary(self) -> Summary:
        """The report as text, with the `sentence`."""
        text = self.report.drop(columns="note").to_string(float_format="{:.4g}".format, na_rep="")
        notes = [f"Facet {name!r} {note}." for name, note in self.report["note"].items() if note]
        return Summary(
            "\n".join([text, *notes_of(self.table), *notes, "", fill(self.sentence, 88)])
        )

    def __repr__(self) -> str:
        return f"<ShrunkFacets: {len(self.table):,} levels of {len(self.report):,} facets>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def shrink_facets(
    table: Any,
    *,
    facet: Hashable = "facet",
    level: Hashable = "level",
    estimate: Hashable = "estimate",
    se: Hashable = "se",
    prior_sd: float | Mapping[Any, float] | None = None,
    shrink_person: bool = False,
    person: Hashable | None = None,
) -> ShrunkFacets:
    """Shrink each facet's estimates δ_j towards their known mean of 0.

    τ² = max(0, mean(δ²) − mean(se²)) and B_j = se_j² / (τ² + se_j²). The shrunk estimate is
    (1 − B_j) δ_j, and `shrunk_se` = √(1 − B_j) se_j takes τ² as known. These are the formulas of
    mfrmr's `apply_empirical_bayes_shrinkage`. `corrected_se` adds Morris's (1983) variance
    2 B_j² δ_j² / (K − 2) for an estimated τ², and so needs K ≥ 3 levels.

    Parameters
    ----------
    table
        A row for each level of each facet. A row with a missing value stays, with no result.
    facet, level, estimate, se
        Its columns.
    prior_sd
        A fixed τ for every facet, or a dict of them for some facets.
    shrink_person
        Whether to shrink the persons too. Their estimates usually reflect a prior already.
    person
        The facet that holds the persons. Left out, it is one called person or persons, in any case.

    Examples
    --------
    >>> import mixshrink as ms
    >>> raters = {"facet": "rater", "level": list("abcd"), "estimate": [-3, -1, 1, 3], "se": 1}
    >>> table, report = ms.shrink_facets(raters)
    >>> table["shrunk_estimate"].round(6).tolist(), float(report.loc["rater", "tau2"])
    ([-2.4, -0.8, 0.8, 2.4], 4.0)
    """
    frame = as_pandas(table, [facet, estimate, se])
    check_choice("value of shrink_person", shrink_person, (True, False))
    if taken := [name for name in _ADDED if name in frame.columns]:
        raise InputError(f"The table already has a column {taken[0]!r}. Rename or drop it first.")
    facets, levels, estimates, errors = (column(frame, c) for c in (facet, level, estimate, se))
    (codes, names), x, s = encode(facets), numbers(estimates), numbers(errors)
    level_codes = encode(levels)[0]
    alone = _persons(names, person) & (not shrink_person)
    fixed = _fixed_sds(prior_sd, names, alone)
    missing = (codes < 0, level_codes < 0, np.isnan(x), np.isnan(s))
    kept, _ = complete_rows(
        dict(zip((facet, level, estimate, se), missing, strict=True)), "Gave no result for"
    )
    refuse(errors, s < 0, "cannot be negative", "Check that it holds standard errors.")
    unbounded = kept & ~alone[codes] & np.isinf(x) & np.isfinite(s)
    refuse(estimates, unbounded, "must be finite", "Leave it empty, or make its se infinite.")
    again = pd.DataFrame({"facet": codes, "level": level_codes})[kept].duplicated().to_numpy()
    refuse(levels[kept], again, "must name each level of a facet once", "Remove the repeats.")

    added, lines = np.full((len(_ADDED), len(frame)), np.nan), []
    groups = pd.Series(codes).groupby(np.where(kept, codes, -1)).indices
    for code, name in enumerate(names):
        rows = groups.get(code, np.empty(0, dtype=int))
        if alone[code]:
            added[:, rows], line = _left_alone(x[rows], s[rows])
        else:
            added[:, rows], line = _shrink(x[rows], s[rows], fixed[code])
        if line["note"] in (_COLLAPSED, _OFF_CENTRE):
            warn(f"Facet {name!r} {line['note']}.")
        lines.append(line)
    shrunk = frame.copy().assign(**dict(zip(_ADDED, added, strict=True)))
    return ShrunkFacets(shrunk, pd.DataFrame(lines, index=names, columns=list(_REPORTED)))


def _persons(names: pd.Index, person: Hashable | None) -> Bools:
    if person is None:
        return np.array([str(name).strip().casefold() in ("person", "persons") for name in names])
    check_choice("facet", person, names)
    return np.array([name == person for name in names])


def _fixed_sds(prior_sd: Any, names: pd.Index, alone: Bools) -> Floats:
    """Each facet's fixed τ, or NaN."""
    if prior_sd is None:
        return np.full(len(names), np.nan)
    given = dict(prior_sd) if isinstance(prior_sd, Mapping) else dict.fromkeys(names, prior_sd)
    for name, sd in given.items():
        check_choice("facet", name, names)
        if not isinstance(sd, int | float | np.number) or not 0 <= sd < np.inf:
            raise InputError(f"prior_sd must be a finite number from 0 up. Got {sd!r}.")
        if isinstance(prior_sd, Mapping) and alone[names.get_loc(name)]:
            raise InputError(
                f"Facet {name!r} has a prior sd, but persons are shrunk only on request."
            )
    return np.array([given.get(name, np.nan) for name in names], dtype=float)


def _left_alone(x: Floats, se: Floats) -> tuple[Floats, dict[str, Any]]:
    count = int(np.isfinite(se).sum())
    line = {"levels": count, "prior": "none", "mean_shrinkage": 0.0, "effective_df": float(count)}
    return np.array([x, se, se, np.zeros(len(x))]), line | {"note": "holds persons: left alone"}


def _shrink(x: Floats, se: Floats, fixed_sd: float) -> tuple[Floats, dict[str, Any]]:
    """One facet's added columns, and its line of the report."""
    seen, estimated = np.isfinite(se), np.isnan(fixed_sd)
    count, x = int(seen.sum()), np.where(seen, x, 0.0)
    if not count and estimated:
        line = {"levels": 0, "prior": "none", "note": "has no level with data"}
        return np.full((len(_ADDED), len(x)), np.nan), line
    noise = np.mean(se[seen] ** 2) if count else np.nan
    tau2 = max(np.mean(x[seen] ** 2) - noise, 0.0) if estimated else fixed_sd**2
    factor = weight_on_centre(se**2, tau2)
    # B τ² is (1 − B) se², and holds for an infinite se too.
    variance = factor * tau2
    of_tau2 = 2 * (factor * x) ** 2 / (count - 2) if count > 2 else np.nan
    corrected = np.where(se == 0, 0.0, variance + (of_tau2 if estimated else 0.0))
    line = {
        "levels": count,
        "tau2": tau2,
        "prior": "estimated" if estimated else "fixed",
        "mean_se2": noise,
        "mean_shrinkage": factor[seen].mean() if count else np.nan,
        "effective_df": np.sum(1 - factor),
        "note": _note(x[seen], noise, tau2, estimated),
    }
    return np.array([x - factor * x, np.sqrt(variance), np.sqrt(corrected), factor]), line


def _note(x: Floats, noise: float, tau2: float, estimated: bool) -> str:
    if estimated and tau2 == 0:
        return _COLLAPSED
    if len(x) > 1 and x.mean() ** 2 > 16 * max(x.var(ddof=1), noise) / len(x):
        return _OFF_CENTRE
    return "has too few levels for a corrected se" if estimated and len(x) < 3 else ""
