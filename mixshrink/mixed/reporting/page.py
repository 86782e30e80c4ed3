"""A fit as the page that a researcher reports from."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixshrink.errors import InputError, MixshrinkWarning
from mixshrink.formula.design import terms_of
from mixshrink.formula.names import names_in
from mixshrink.mixed import describe, parameters
from mixshrink.mixed.hypotheses import custom, means, scales, terms
from mixshrink.mixed.hypotheses.grid import printed
from mixshrink.mixed.hypotheses.sampling import Sampling
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.reporting import checks, effects, methods, profile
from mixshrink.mixed.reporting.focus import Focus, comparison_scale, quantity
from mixshrink.plots.caterpillar import caterpillar_plot
from mixshrink.results.page import Section, Table

_MOST_EFFECTS, _MOST_MEANS, _MOST_COMPARISONS = 6, 100, 150
_MOST_PROFILED, _PROFILED_ROWS, _PROFILED_EFFECTS = 12, 5_000, 1_000
# The checks refit the random effects to each simulated response, which a linear model does faster.
_CHECKED_ROWS, _CHECKED_LINEAR_ROWS = 20_000, 200_000


class Settings(NamedTuple):
    foci: Sequence[Focus]
    baseline: Any = None
    type: int | str = 3
    adjust: str = "tukey"
    level: float = 0.95


def page(sampling: Sampling, settings: Settings, notes: Sequence[str]) -> tuple[str, list[Section]]:
    with warnings.catch_warnings():
        # What the tables warn of is printed under them.
        warnings.simplefilter("ignore", MixshrinkWarning)
        sections = _Page(sampling, settings, notes).sections()
    return f"Mixed model of {sampling.fit.model.formula.response.title}", sections


class _Page:
    """Each section adds to `done` what the methods paragraph must say of it."""

    def __init__(self, sampling: Sampling, settings: Settings, notes: Sequence[str]) -> None:
        self.sampling, self.fit, self.settings, self.notes = sampling, sampling.fit, settings, notes
        self.level, self.interval = settings.level, f"{100 * settings.level:g}% interval"
        self.done = methods.Analyses()
        self.cautions = [] if self.fit.estimates.converged else ["The fit did not converge."]

    def sections(self) -> list[Section]:
        foci, problem = self.settings.foci, self.fit.model.problem
        tests, body = self._tests(), [self._effect(focus) for focus in foci[:_MOST_EFFECTS]]
        if rest := [" × ".join([*f.names, *f.by]) for f in foci[_MOST_EFFECTS:]]:
            text = f"For the means of {methods.joined(rest)}, name one when asking for the report."
            body.append(Section("Other effects", [text]))
        body += [self._coefficients(), self._variances(), self._checks()]
        facts = {"Formula": describe.one_line(problem.formula)}
        facts |= {name.capitalize(): text for name, text in describe.options_of(problem).items()}
        if not problem.is_linear:
            facts["Family"] = (
                f"{problem.family.replace('_', ' ')}, with the {problem.link_name} link"
            )
        facts["Data"] = methods.sample(self.fit.model)
        return [
            Section("Tests of the terms", [], facts, tables=tests, cautions=self.cautions),
            *body,
            *[Section("Notes on the data and the fit", self.notes)] * bool(self.notes),
            Section("Methods", [methods.paragraph(self.fit, self.notes, self.done)]),
        ]

    def _tests(self) -> list[Table]:
        table = terms.term_tests(self.sampling, self.settings.type)
        if table.empty:
            return []
        numeral, is_wald = "I" * terms.TYPES[self.settings.type], self.sampling.method == "wald"
        self.done.tests = f"{numeral} {methods.TESTS[self.sampling.method]}"
        cells = {"df": table["df"].astype(str)}
        cells |= {} if is_wald else {"Denominator df": _fixed(table["den_df"], 1)}
        cells["χ²" if is_wald else "F"] = _fixed(table["statistic"], 2)
        found = pd.DataFrame(cells | {"p": _p_values(table["p"])})
        return [Table(f"Type {self.done.tests}", found, table.attrs["notes"])]

    def _effect(self, focus: Focus) -> Section:
        title = f"Effect of {methods.joined(focus.names)}"
        title += f", by {methods.joined(focus.by)}" * bool(focus.by)
        if focus.count([*focus.names, *focus.by]) > _MOST_MEANS:
            return Section(title, ["There are too many means to show. Ask for them as a table."])
        baseline, tables = focus.baseline(self.settings.baseline), []
        try:
            figure = focus.figure(self.sampling, "response", self.level, None)
            if focus.names[0] not in focus.numbers or focus.names[0] in focus.at:
                tables += self._comparisons(focus, baseline) if focus.count(focus.names) > 1 else []
                tables.append(self._means(focus))
            tables += self._slopes(focus, focus.numbers[0]) if focus.numbers else []
        except InputError as error:
            return Section(title, [str(error)])
        return Section(title, [], figure=figure, tables=tables)

    def _means(self, focus: Focus) -> Table:
        table = means.means(self.sampling, focus.margin("response"), self.level)
        self.done.means = True
        name = quantity(self.fit, "response")
        return self._table("Marginal means", table, name, by_row=scales.is_curved(self.fit))

    def _comparisons(self, focus: Focus, baseline: Any) -> list[Table]:
        margin, names = focus.margin(comparison_scale(self.fit)), methods.joined(focus.names)
        pairs = "in pairs" if focus.control is None else f"with {focus.control}"
        within = f" at each {methods.joined(focus.by)}" * bool(focus.by)
        subjects = {None: (f"levels of {names}", pairs + within)}
        if baseline is not None:
            subjects[baseline] = f"changes from {focus.by[0]} = {baseline}", pairs
        ratio = "Odds ratio" if self.fit.model.problem.link_name == "logit" else "Ratio"
        name, tables = ratio if margin.scale == "ratio" else "Difference", []
        for start, (subject, how) in subjects.items():
            table = self._compared(focus, margin, start)
            if 0 < len(table) <= _MOST_COMPARISONS:
                self.done.comparisons.append(f"{subject} {how}")
                caption = f"{subject[0].upper()}{subject[1:]} compared {how}"
                tables.append(self._table(caption, table, name, by_row=margin.scale == "ratio"))
        return tables

    def _compared(self, focus: Focus, margin: means.Margin, baseline: Any = None) -> pd.DataFrame:
        """Dunnett's method is for those factors that have a control."""
        adjust = self.settings.adjust.replace("dunnett", "tukey")
        which = means.Comparison(adjust, focus.control, baseline)
        table = means.comparisons(self.sampling, margin, which, self.level)
        self.done.adjustments.add(table.attrs["adjustment"])
        return table

    def _slopes(self, focus: Focus, number: str) -> list[Table]:
        margin = focus.margin("link", number)
        where = ", at its mean" * (number not in focus.at and _is_curved(self.fit, number))
        caption = f"Change for each unit of {number}{where}"
        found = [self._table(caption, means.means(self.sampling, margin, self.level), "Slope")]
        if focus.names[0] not in focus.numbers and focus.interacts_with(number):
            found += [self._table("Slopes compared", self._compared(focus, margin), "Difference")]
        return [table for table in found if len(table.cells) <= _MOST_COMPARISONS]

    def _coefficients(self) -> Section:
        tables, problem = [], self.fit.model.problem
        if names := list(self.fit.model.design.names[problem.shown]):
            table = custom.contrasts(self.sampling, names, self.level).rename_axis("coefficient")
            scale = f", on the {problem.link_name} scale" * (not problem.is_linear)
            tables.append(self._table(f"Fixed effects{scale}", table, "Estimate", by_row=True))
        if len(table := parameters.family_table(self.fit, self.level).rename_axis("parameter")):
            tables.append(self._table("Parameters of the family", table, "Estimate", by_row=True))
        return Section("Coefficients", [] if tables else ["There are none."], tables=tables)

    def _variances(self) -> Section:
        fit, model = self.fit, self.fit.model
        named = parameters.reported(
            model, fit.beta, fit.term_roots, fit.estimates.sigma, fit.extras
        )
        named = named[
            len(fit.beta[model.problem.shown]) : len(named) - len(parameters.of_family(fit))
        ]
        names, values = zip(*named, strict=True)
        cells = pd.DataFrame({"Estimate": map(_rounded, values)}, pd.Index(names, name="parameter"))
        notes = []
        is_small = len(model.y) <= _PROFILED_ROWS and model.matrices.effects <= _PROFILED_EFFECTS
        if is_small and len(set(names)) == len(names) <= _MOST_PROFILED:
            with suppress(InputError):
                ends = profile.profile(fit, self.level, names)[["lower", "upper"]].map(_rounded)
                cells[self.interval] = ends["lower"] + " to " + ends["upper"]
                by_ml = ", after refitting by maximum likelihood" * model.problem.reml
                notes = [f"The intervals are from the profile likelihood{by_ml}."]
        r2, icc, estimates = effects.r_squared(fit), fit.icc(), fit.estimates
        facts = {"R² of the fixed effects (marginal)": f"{r2['marginal']:.3f}"}
        figure = None
        if model.groupings:
            facts["R² with the random effects (conditional)"] = f"{r2['conditional']:.3f}"
            facts["Intraclass correlation"] = "; ".join(f"{g}, {v:.3f}" for g, v in icc.items())
            table = describe.random_effects(estimates.ranef, fit.ranef_sd, self.level)
            figure = caterpillar_plot(table, self.level)
        _, aic, bic, loglik = fit.criteria
        name = "Restricted log-likelihood" if model.problem.reml else "Log-likelihood"
        facts[name] = f"{loglik:.1f} (AIC {aic:.1f}, BIC {bic:.1f})"
        tables = [Table("Standard deviations and correlations", cells, notes)]
        return Section("Variances", [], facts, figure, tables=tables)

    def _checks(self) -> Section:
        rows = len(self.fit.model.y)
        most = _CHECKED_LINEAR_ROWS if self.fit.family is None else _CHECKED_ROWS
        if rows > most:
            text = (
                f"Past {most:,} rows the page leaves out the simulations. Run check() on the fit."
            )
            return Section("Checks", [text])
        try:
            found = checks.check(self.fit, 250 if rows <= most / 10 else 99, None)
        except InputError as error:
            return Section("Checks", [f"The residuals were not checked. {error}"])
        table = found.table
        self.done.checks = found
        self.cautions += list(table["advice"][table["flagged"]])
        cells = {name.capitalize(): _fixed(table[name], 3) for name in ("observed", "expected")}
        cells["p"] = _p_values(table["p"])
        cells["Flagged"] = table["flagged"].map({True: "yes", False: "no"})
        caption = f"Against {found.draws} simulated responses"
        tables = [Table(caption, pd.DataFrame(cells))]
        return Section("Checks", list(table["advice"]), figure=found.plot(), tables=tables)

    def _table(self, caption: str, table: pd.DataFrame, name: str, by_row: bool = False) -> Table:
        """Estimates to the second or third digit of their standard errors."""
        sds = table["sd"] if by_row else pd.Series(table["sd"].min(), table.index)
        sds = sds.where((sds > 0) & np.isfinite(sds), 0.1)
        places = np.maximum(np.ceil(-np.log10(sds / 30)), 0).astype(int)
        text = {c: _fixed(table[c], places) for c in ("estimate", "sd", "lower", "upper")}
        limits = (text["lower"] + " to " + text["upper"]).where(table["lower"].notna(), "–")
        cells = {name: text["estimate"], "SE": text["sd"], self.interval: limits}
        has_df = "df" in table and self.sampling.method != "wald"
        cells |= {"df": _fixed(table["df"], 1)} if has_df else {}
        if "p" in table:
            cells["t" if has_df else "z"] = _fixed(table["statistic"], 2)
            cells["p"] = _p_values(table["p"])
        index = table.index
        labels = [printed(index.get_level_values(j)) for j in range(index.nlevels)]
        found = pd.DataFrame({column: values.to_numpy() for column, values in cells.items()})
        found.index = pd.MultiIndex.from_arrays(labels, names=index.names)
        return Table(caption, found, table.attrs.get("notes", ()))


def _is_curved(fit: Inference, number: str) -> bool:
    nodes = terms_of(fit.model.design.formula).variables
    return any(node.kind != "name" and number in names_in([node]) for node in nodes)


def _fixed(values: pd.Series, places: Any) -> pd.Series:
    pairs = zip(values, np.broadcast_to(places, len(values)), strict=True)
    return pd.Series([_number(x, f"z.{p}f" if p < 9 else ".2e") for x, p in pairs], values.index)


def _rounded(value: float) -> str:
    return _number(value, ",.0f" if abs(value) >= 100 or not value else "#.3g")


def _number(value: float, style: str) -> str:
    style = ".2e" if abs(value) >= 1e13 else style
    return "–" if np.isnan(value) else format(value, style).replace("-", "−").replace("inf", "∞")


def _p_values(p: pd.Series) -> pd.Series:
    return _fixed(p, 3).mask(p < 0.001, "<0.001")
