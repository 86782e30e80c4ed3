"""Our priors as the mixtures of R's ashr and ebnm, and back. This module needs no R.

An R prior is a list of vectors with a class. Here it is a dict, with the class under "class".
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mixshrink.core.linear import NormalPrior
from mixshrink.core.mixture import (
    Components,
    Exponentials,
    MixturePrior,
    Normals,
    PointMasses,
    TruncatedNormals,
    Uniforms,
)
from mixshrink.core.posterior import Prior
from mixshrink.errors import InputError, check_choice
from mixshrink.normal_means.parametric.flat import FlatPrior
from mixshrink.normal_means.parametric.horseshoe import Horseshoe
from mixshrink.numerics.arrays import Floats

_Columns = dict[str, Any]


def as_fields(prior: Prior, r_class: str | None = None) -> dict[str, Any]:
    """The fields of the R prior. Left out, the class is the simplest that can hold it."""
    if isinstance(prior, NormalPrior):
        prior = MixturePrior([1], Normals(prior.mean, prior.sd))
    if isinstance(prior, FlatPrior) and r_class in (None, "normalmix"):
        return {"class": "normalmix", "pi": 1.0, "mean": 0.0, "sd": np.inf}
    if isinstance(prior, Horseshoe) and prior.mode == 0 and r_class in (None, "horseshoe"):
        return {"class": "horseshoe", "scale": float(prior.scale)}
    if isinstance(prior, MixturePrior) and r_class != "horseshoe":
        for name in [r_class] if r_class else _WRITERS:
            if (columns := _write(prior, name)) is not None:
                return {"class": name, **columns}
    raise InputError(f"R has no {r_class or 'prior'} that can hold this one: {prior}.")


def from_fields(fields: Mapping[str, Any]) -> Prior:
    check_choice("class of R prior", fields["class"], _READERS)
    arrays = {name: np.array(v, float, ndmin=1) for name, v in fields.items() if name != "class"}
    return _READERS[fields["class"]](arrays)


def _write(prior: MixturePrior, r_class: str) -> _Columns | None:
    parts = []
    for block in prior.components:
        if (columns := _WRITERS[r_class](block)) is None:
            return None
        parts.append({name: np.broadcast_to(v, len(block)) for name, v in columns.items()})
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    joined = {"pi": prior.weights, **joined}
    return _pair_halves(joined) if r_class == "laplacemix" else joined


def _atoms(block: Components) -> Floats | None:
    """Where the components lie, if none of them has any width."""
    return None if block.width.any() else block.anchor


def _normalmix(block: Components) -> _Columns | None:
    if isinstance(block, Normals):
        return {"mean": block.mean, "sd": block.sd}
    return None if (at := _atoms(block)) is None else {"mean": at, "sd": 0.0}


def _unimix(block: Components) -> _Columns | None:
    if isinstance(block, Uniforms):
        return {"a": block.low, "b": block.high}
    return None if (at := _atoms(block)) is None else {"a": at, "b": at}


def _laplacemix(block: Components) -> _Columns | None:
    if isinstance(block, Exponentials):
        return {"mean": block.origin, "scale": block.scale}
    return None if (at := _atoms(block)) is None else {"mean": at, "scale": 0.0}


def _gammamix(block: Components) -> _Columns | None:
    halves = _laplacemix(block)
    if halves is None or np.any(halves["scale"] < 0):
        return None
    return {"shape": 1.0, "scale": halves["scale"], "shift": halves["mean"]}


def _tnormalmix(block: Components) -> _Columns | None:
    if isinstance(block, TruncatedNormals):
        return {"mean": block.mean, "sd": block.sd, "a": block.low, "b": block.high}
    return None if (whole := _normalmix(block)) is None else whole | {"a": -np.inf, "b": np.inf}


def _pair_halves(halves: _Columns) -> _Columns | None:
    """A Laplace component is two exponentials of equal weight that point opposite ways."""
    pi, mean, scale = halves.values()
    left, right = (np.flatnonzero(side) for side in (scale < 0, scale > 0))
    left, right = (i[np.lexsort((pi[i], np.abs(scale[i]), mean[i]))] for i in (left, right))
    mirrored = np.array_equal([mean[left], -scale[left]], [mean[right], scale[right]])
    if not (mirrored and np.allclose(pi[left], pi[right], rtol=1e-12, atol=0)):
        return None
    kept = scale >= 0
    return {"pi": np.where(scale > 0, 2 * pi, pi)[kept], "mean": mean[kept], "scale": scale[kept]}


def _from_normalmix(g: _Columns) -> Prior:
    if np.isinf(g["sd"]).all():
        return FlatPrior()
    block = Normals(g["mean"], g["sd"]) if g["sd"].any() else PointMasses(g["mean"])
    return MixturePrior(g["pi"], block)


def _from_laplacemix(g: _Columns) -> Prior:
    halves = np.where(g["scale"] > 0, 2, 1)
    scale = g["scale"].repeat(halves)
    scale[(np.cumsum(halves) - 2)[halves == 2]] *= -1
    return MixturePrior(
        (g["pi"] / halves).repeat(halves), Exponentials(g["mean"].repeat(halves), scale)
    )


def _from_gammamix(g: _Columns) -> Prior:
    if (g["shape"] != 1).any():
        raise InputError("Only a gammamix whose shapes are all 1 has a counterpart in mixshrink.")
    return MixturePrior(g["pi"], Exponentials(g["shift"], g["scale"]))


_WRITERS: dict[str, Callable[[Components], _Columns | None]] = {
    "normalmix": _normalmix,
    "unimix": _unimix,
    "gammamix": _gammamix,
    "laplacemix": _laplacemix,
    "tnormalmix": _tnormalmix,
}
_READERS: dict[str, Callable[[_Columns], Prior]] = {
    "normalmix": _from_normalmix,
    "unimix": lambda g: MixturePrior(g["pi"], Uniforms(g["a"], g["b"])),
    "gammamix": _from_gammamix,
    "laplacemix": _from_laplacemix,
    "horseshoe": lambda g: Horseshoe(float(g["scale"][0])),
    "tnormalmix": lambda g: MixturePrior(
        g["pi"], TruncatedNormals(g["mean"], g["sd"], g["a"], g["b"])
    ),
}
CLASSES = tuple(_READERS)
