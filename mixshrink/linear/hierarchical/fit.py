"""What a hierarchical fit offers beyond `Fit`."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixshrink.core.fit import Fit
from mixshrink.core.scales import unwrap
from mixshrink.errors import require
from mixshrink.linear.hierarchical.diagnostics import hyperparameters, unit_quantities, unit_tiles
from mixshrink.linear.hierarchical.posterior import HierarchicalPosterior


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalFit(Fit):
    """A `Fit` with the sampler's `diagnostics`, and `to_arviz`.

    The quantities are `theta`, the prior's mean `mu` (or coefficients `beta`) and its sd `tau`.
    Measurements add `sigma`. With own variances that is by unit, and `median_sigma` and
    `log_variance_sd` describe its distribution.
    """

    @property
    def diagnostics(self) -> pd.DataFrame | None:
        """`r_hat`, `ess_bulk` and `ess_tail` of every quantity. None if nothing was sampled."""
        inner = self._inner
        if inner.mixing is None:
            return None
        names = []
        for name, draws in hyperparameters(inner, inner.nodes).items():
            names += [name] if draws.ndim == 1 else [f"{name}[{term}]" for term in self._terms]
        for name in ("theta",) if inner.nodes.own is None else ("theta", "sigma"):
            names += [f"{name}[{label}]" for label in self.units.labels]
        columns = ["r_hat", "ess_bulk", "ess_tail"]
        return pd.DataFrame(inner.mixing, index=names, columns=columns, copy=True)

    def to_arviz(self) -> Any:
        """The joint draws, as ArviZ's `InferenceData` (a `DataTree` from ArviZ 1.0 on).

        A fit by quadrature gives independent, exact draws, shaped as its chains would have been.
        `theta` is on the original scale, and all else on the working scale.
        """
        arviz = require("arviz", "arviz")
        inner, scale = self._inner, unwrap(self.posterior)[1]
        method: Any = self.method
        index = np.arange(method.chains * method.draws)
        rng = self._generator(len(index), None)
        if not inner.chains:
            index = rng.choice(len(inner.nodes.mass), len(index), p=inner.nodes.mass)
        drawn = inner.nodes.drawn(index, rng)
        parts = [
            unit_quantities(inner, drawn, index, self._seed, rows)
            for rows in unit_tiles(inner, len(index))
        ]
        by_unit = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        by_unit["theta"] = scale.to_original(by_unit["theta"])
        posterior = {
            name: draws.reshape(method.chains, method.draws, *draws.shape[1:])
            for name, draws in (hyperparameters(inner, drawn) | by_unit).items()
        }
        dims = {name: ["unit"] for name in by_unit} | ({"beta": ["term"]} if self._design else {})
        coords = {"unit": list(self.units.labels)} | ({"term": self._terms} if self._design else {})
        if "posterior" in inspect.signature(arviz.from_dict).parameters:
            return arviz.from_dict(posterior=posterior, coords=coords, dims=dims)
        return arviz.from_dict({"posterior": posterior}, coords=coords, dims=dims)

    @property
    def _inner(self) -> HierarchicalPosterior:
        inner = unwrap(self.posterior)[0]
        assert isinstance(inner, HierarchicalPosterior)
        return inner

    @property
    def _terms(self) -> list[str]:
        return list(self._design.names) if self._design else []
