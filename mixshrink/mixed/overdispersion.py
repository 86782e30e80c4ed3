"""The quick test that a Poisson fit makes of itself. It costs one pass over the rows."""

import numpy as np
from scipy.special import chdtrc

from mixshrink.mixed.estimates import Estimates
from mixshrink.mixed.matrices import undo
from mixshrink.mixed.model import MixedModel

# Both must hold: an excess that would change the intervals, and one that is not chance.
_RATIO, _CHANCE = 1.25, 1e-3


def overdispersion_note(model: MixedModel, estimates: Estimates) -> str | None:
    """Pearson's χ² over its degrees of freedom, in a sentence if that is clearly above 1."""
    if model.family is None or model.problem.family != "poisson" or not estimates.converged:
        return None
    family = model.family if estimates.extras is None else model.family.at(estimates.extras)
    beta = undo(model.matrices.fixed_basis, estimates.fixef.to_numpy())
    modes = [estimates.ranef[g.name].to_numpy().T for g in model.groupings]
    effects = [undo(g.basis, b) for g, b in zip(model.groupings, modes, strict=True)]
    eta = model.offset + beta @ model.matrices.x + model.matrices.random_part(effects)
    weights = np.broadcast_to(family.weights, eta.shape)
    variance = np.maximum(family.variance(eta), 1e-300)
    # At the maximum, the effective number of effects is about the sum of their squares in sds.
    used = len(beta) + sum(
        np.sum(np.linalg.pinv(estimates.varcorr[g.name], hermitian=True) @ b * b)
        for g, b in zip(model.groupings, modes, strict=True)
    )
    if (dof := weights.sum() - used) < 1:
        return None
    ratio = weights @ ((family.y - family.mean(eta)) ** 2 / variance) / dof
    # A rare count's term varies by 2 + 1 / μ. The cap is for means that no row could show.
    matched = 2 * dof / np.average(2 + 1 / np.maximum(variance, 1 / len(eta)), weights=weights)
    if ratio < _RATIO or chdtrc(matched, ratio * matched) > _CHANCE:
        return None
    return (
        f"The counts are overdispersed: they vary {ratio:,.1f} times as much as a Poisson model "
        "allows, so its intervals are too narrow and its p-values too small. Try family="
        '"negative_binomial".'
    )
