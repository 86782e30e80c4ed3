"""The four weightings of Brentnall, Crowder and Hand's ARMS paper (section 5.2).

With θ the window's maximum-likelihood weights, and L_ik the likelihood of unit i's observations in
the window under member k:

    xBMA   θ_k                      sBMA   ∝ θ_k L_ik
    xARMS  the mean of sARMS over   sARMS  ∝ L_ik
           the window's units
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mixshrink.numerics.arrays import Bools, Floats, Ints

SCHEMES = ("xBMA", "xARMS", "sBMA", "sARMS")


class Evidence(NamedTuple):
    """log L_ik, for the units that were observed in a window."""

    units: Ints
    loglik: Floats

    def of(self, units: Ints) -> Floats:
        """A unit with no history favours no member."""
        place = np.minimum(np.searchsorted(self.units, units), len(self.units) - 1)
        return np.where(self.units[place] == units, self.loglik[:, place], 0.0)


def gather_evidence(log_density: Floats, present: Bools, unit: Ints) -> Evidence:
    """Sum each unit's log-densities. An absent member is credited with the mean of the others'.

    Leaving its term out would reward or punish absence, according to the units of measurement.
    """
    mean = np.where(present, log_density, 0.0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    lead = np.where(present, log_density - mean, 0.0)
    units, codes = np.unique(unit, return_inverse=True)
    return Evidence(units, np.array([np.bincount(codes, member) for member in lead]))


def weigh(scheme: str, theta: Floats, evidence: Evidence, unit: Ints, present: Bools) -> Floats:
    """Each case's weights, shared among the members that are present.

    If all of those have a weight of 0 in the window, they start from equal weights.
    """
    if scheme == "xARMS":
        theta = softmax(evidence.loglik, axis=0).mean(axis=1)
    elif scheme == "sARMS":
        theta = np.ones_like(theta)
    prior = theta[:, None] * present
    prior = np.where(prior.any(axis=0), prior, present)
    if scheme in ("xBMA", "xARMS"):
        return prior / prior.sum(axis=0)
    with np.errstate(divide="ignore"):
        return softmax(np.log(prior) + evidence.of(unit), axis=0)
