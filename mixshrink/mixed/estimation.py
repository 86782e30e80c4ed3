"""From a model and its data to the estimates, with the checks and warnings on the way."""

from dataclasses import replace
from typing import Any

from mixshrink.errors import warn
from mixshrink.formula.text import warn_of_na, warn_of_numbers
from mixshrink.mixed.estimates import Estimates, estimates_at
from mixshrink.mixed.identify import check_identified
from mixshrink.mixed.likelihood.search import minimise
from mixshrink.mixed.model import MixedModel, numerical_care
from mixshrink.mixed.overdispersion import overdispersion_note
from mixshrink.mixed.problem import Specification
from mixshrink.numerics.parallel import single_blas_thread


def estimate(problem: Specification, engine: str) -> Estimates:
    with numerical_care():
        with single_blas_thread:
            model = MixedModel(problem)
            for caution in model.cautions:
                warn(caution)
            _warn_of_text(model)
            notes = [*model.cautions, *model.remarks, *check_identified(model)]
            criterion = model.criterion
        if engine == "statsmodels":
            from mixshrink.mixed.mixedlm.engine import minimise_with_mixedlm

            outcome, remarks = minimise_with_mixedlm(model)
            notes += remarks
        else:
            outcome = minimise(criterion)
        estimates = estimates_at(model, outcome, notes)
        if note := overdispersion_note(model, estimates):
            estimates = replace(estimates, notes=(*estimates.notes, note))
            warn(note)
    if not estimates.converged:
        why = estimates.notes[-1] if outcome.converged else _advice(model)
        warn(f"The fit did not converge. {why}")
    return estimates


def _advice(model: MixedModel) -> str:
    if model.family is not None and model.family.is_bounded:
        return f"The {model.family.link.name} link may put a mean at its limit. Try the default."
    if model.structure is not None:
        return "Try a simpler residual structure or random part."
    return "Try a simpler random part."


def _warn_of_text(model: MixedModel) -> None:
    columns: dict[Any, Any] = dict(model.problem.data.items())
    for grouping in model.groupings:  # Their levels are known, and far fewer than their rows.
        pairs = zip(grouping.variables, grouping.parts, strict=True)
        columns |= {node.value: part.levels for node, part in pairs if node.kind == "name"}
    warn_of_na(columns)
    warn_of_numbers(model.problem.data, model.design.state)
