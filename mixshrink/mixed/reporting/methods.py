"""A paragraph that says how a fit was made and tested, as a paper's methods would."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mixshrink import __version__
from mixshrink.errors import counted
from mixshrink.formula.design import terms_of
from mixshrink.io.notes import rows_were_dropped
from mixshrink.mixed.describe import one_line
from mixshrink.mixed.hypotheses.means import ADJUSTED
from mixshrink.mixed.inference import Inference
from mixshrink.mixed.model import MixedModel
from mixshrink.mixed.reporting.checks import ResidualChecks

_FAMILIES = {
    "poisson": "Poisson",
    "beta_binomial": "beta-binomial",
    "ordinal": "cumulative ordinal",
}
_CORRELATIONS = {
    "ar1": "a first-order autoregressive correlation over {time}",
    "exchangeable": "an exchangeable correlation",
    "unstructured": "an unstructured covariance across {time}",
}
_SINGULAR = "Singular fit: "
TESTS = {
    "satterthwaite": "F tests with Satterthwaite's degrees of freedom",
    "kenward_roger": "F tests with Kenward and Roger's adjustment",
    "wald": "Wald χ² tests",
}


@dataclass
class Analyses:
    """What was done with the fit. `tests` is their type and kind."""

    tests: str = ""
    means: bool = False
    comparisons: list[str] = field(default_factory=list)
    adjustments: set[str] = field(default_factory=set)
    checks: ResidualChecks | None = None

    def sentences(self) -> Iterator[str]:
        if self.tests:
            yield f"Terms were tested by type {self.tests}."
        if self.means:
            yield (
                "Marginal means gave equal weight to the levels of other factors, and held other "
                "predictors at their means."
            )
        if self.comparisons:
            yield f"We compared {joined(self.comparisons)}."
        if used := [name for key, name in ADJUSTED.items() if key in self.adjustments]:
            yield f"P-values were adjusted within each set of comparisons by {' or '.join(used)}."
        if self.checks is not None:
            table = self.checks.table
            flagged = list(table.index[table["flagged"]])
            which = f"The check{'s' * (len(flagged) > 1)} of {joined(flagged)}"
            outcome = which if flagged else "No check"
            yield (
                f"Quantile residuals were checked for {joined(list(table.index))} against "
                f"{self.checks.draws} responses simulated from the fit. {outcome} showed a "
                "departure from the model."
            )


def paragraph(fit: Inference, notes: Sequence[str], analyses: Analyses) -> str:
    model = fit.model
    sentences = [
        f"We modelled {model.formula.response.title} with {_kind(model)}, fitted by "
        f"{_criterion(model)} to {sample(model)}.",
        *(note for note in notes if rows_were_dropped([note]) and " row" in note),
        *_fixed(model),
        *_random(model),
        *_residuals(model),
        *(
            f"The fit was singular: {n.removeprefix(_SINGULAR)}"
            for n in notes
            if n.startswith(_SINGULAR)
        ),
        *["The fit did not converge."] * (not fit.estimates.converged),
        *analyses.sentences(),
        f"The analysis used mixshrink {__version__}, with the formula "
        f"{one_line(model.problem.formula)}.",
    ]
    return " ".join(sentences)


def sample(model: MixedModel) -> str:
    units = [model.structure.units] if model.structure else []
    sizes = {levels.name: levels.count for levels in (*model.groupings, *units) if levels}
    groups = [f"{counted(count, 'level')} of {name}" for name, count in sizes.items()]
    return counted(len(model.y), "observation") + f" from {joined(groups)}" * bool(groups)


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _kind(model: MixedModel) -> str:
    problem = model.problem
    if problem.is_linear:
        return "a linear mixed model" if model.groupings else "a linear model"
    family = _FAMILIES.get(problem.family, problem.family.replace("_", " "))
    return f"a {family} mixed model with the {problem.link_name} link"


def _criterion(model: MixedModel) -> str:
    problem = model.problem
    if problem.is_linear:
        return "restricted maximum likelihood (REML)" if problem.reml else "maximum likelihood"
    how = f"adaptive Gauss–Hermite quadrature with {problem.n_agq} nodes"
    return "maximum likelihood (" + ("Laplace's approximation" if problem.n_agq == 1 else how) + ")"


def _terms(formula: str) -> list[str]:
    parsed = terms_of(formula)
    return [" × ".join(parsed.variables[i].title for i in term) for term in parsed.terms]


def _fixed(model: MixedModel) -> list[str]:
    terms, offsets = _terms(model.design.formula), [node.title for node in model.formula.offsets]
    were = "effects were" if len(terms) > 1 else "effect was"
    with_offset = f", with {' + '.join(offsets)} as an offset" * bool(offsets)
    if not terms and not model.design.names:
        return [f"There were no fixed effects{with_offset}."]
    return [f"The fixed {were} {joined(terms or ['an intercept'])}{with_offset}."]


def _random(model: MixedModel) -> list[str]:
    groups: dict[str, list[str]] = {}
    for grouping in model.groupings:
        parts = []
        for design in grouping.designs:
            effects = ["intercept"] * terms_of(design.formula).intercept
            effects += [f"effect of {term}" for term in _terms(design.formula)]
            free = ", which could be correlated" * (len(design.names) > 1)
            parts.append(f"a random {joined(effects)}{free}")
        groups.setdefault(", and independently ".join(parts), []).append(grouping.name)
    return [f"Each level of {joined(names)} had {text}." for text, names in groups.items()]


def _residuals(model: MixedModel) -> list[str]:
    problem, sentences = model.problem, []
    if within := problem.formulas.within:
        form = _CORRELATIONS[within.kind].format(time=within.time and within.time.title)
        sentences.append(f"Within each level of {within.unit.name}, the residuals had {form}.")
    if model.structure and model.structure.strata:
        sentences.append(
            f"Each level of {model.structure.strata.name} had its own residual variance."
        )
    if zero := problem.formulas.zero_inflation:
        depends = f"a logistic function of {joined(_terms(zero))}" if _terms(zero) else "constant"
        sentences.append(f"The model allowed for excess zeros, whose probability was {depends}.")
    if problem.weights is not None and (model.family is None or model.family.size.max() == 1):
        sentences.append("Observations were weighted.")
    return sentences
