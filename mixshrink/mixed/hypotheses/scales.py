"""From a cell's linear predictor to the scale on which it is reported."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixshrink.errors import InputError
from mixshrink.formula.syntax import Node
from mixshrink.mixed.families import Ordinal
from mixshrink.mixed.families.zero_inflation import ZeroInflated
from mixshrink.mixed.hypotheses.grid import Cells
from mixshrink.mixed.inference import Inference
from mixshrink.numerics.arrays import Floats

_LOGARITHMS = {"log": 1.0, "log2": np.log(2), "log10": np.log(10)}


class Scaled(NamedTuple):
    """Each cell's value, and its gradient in β and a family's extras.

    An interval is made on the scale of η, and `undo` takes it to that of the value.
    """

    value: Floats
    rows: Floats
    eta: Floats
    slope: Floats
    undo: Callable[[Floats], Floats]


def on_link_scale(fit: Inference, cells: Cells) -> Scaled:
    """An ordinal model's latent scale is measured from the mean of its thresholds."""
    eta, family = cells.offset + cells.x @ fit.beta, fit.family
    by_extras = np.zeros((len(eta), 0 if family is None else len(fit.extras)))
    if isinstance(family, Ordinal):

        def centre(extras: Floats) -> float:
            return float(np.mean(list(family.at(extras).reported(0.0).values())))

        steps = 1e-5 * np.eye(len(fit.extras))
        by_extras -= [(centre(fit.extras + h) - centre(fit.extras - h)) / 2e-5 for h in steps]
        eta = eta - centre(fit.extras)
    return Scaled(eta, np.hstack([cells.x, by_extras]), eta, np.ones(len(eta)), lambda x: x)


def on_response_scale(fit: Inference, cells: Cells) -> Scaled:
    eta, family = cells.offset + cells.x @ fit.beta, fit.family
    if family is None:
        undo, slope = _inverse(fit.model.formula.response)
        return Scaled(undo(eta), cells.x * slope(eta)[:, None], eta, slope(eta), undo)
    if isinstance(family, ZeroInflated):
        family = replace(family, columns=cells.zero.T)
    rows = np.hstack([cells.x * family.slope(eta)[:, None], family.mean_slopes(eta).T])
    return Scaled(family.mean(eta), rows, eta, family.slope(eta), family.mean)


def modelled_response(fit: Inference) -> Node:
    """The left side of the formula, without a transformation that the response scale undoes."""
    node = fit.model.formula.response
    return node.parts[0] if fit.family is None and _transformation(node) else node


def is_curved(fit: Inference) -> bool:
    """Whether the response scale differs from the one on which the model is linear."""
    return fit.family is not None or bool(_transformation(fit.model.formula.response))


def has_ratios(fit: Inference) -> bool:
    return _link_or_transformation(fit) in ("logit", *_LOGARITHMS)


def log_base(fit: Inference) -> float:
    """What takes a difference on the link scale to the log of a ratio."""
    if not has_ratios(fit):
        raise InputError(
            "Ratios need a log or logit link, or a logged response. For differences of means, use "
            "the response scale."
        )
    return _LOGARITHMS.get(_link_or_transformation(fit), 1.0)


def _link_or_transformation(fit: Inference) -> str:
    return fit.family.link.name if fit.family else _transformation(fit.model.formula.response)


def _transformation(node: Node) -> str:
    known = node.is_call(*_LOGARITHMS, "log1p", "sqrt") and len(node.parts) == 1
    return node.word if known else ""


def _inverse(node: Node) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """What undoes a linear model's log or root, and its derivative."""
    name = _transformation(node)
    if base := _LOGARITHMS.get(name):
        return lambda x: np.exp(base * x), lambda x: base * np.exp(base * x)
    if name == "sqrt":
        return lambda x: np.maximum(x, 0) ** 2, lambda x: 2 * np.maximum(x, 0)
    return (np.expm1, np.exp) if name else (lambda x: x, np.ones_like)
