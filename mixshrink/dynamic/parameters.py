"""The parameters that all units share: their priors, and the process that they describe."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mixshrink.dynamic.process import Process
from mixshrink.dynamic.seasons import Seasons
from mixshrink.numerics.arrays import Floats

LEAST_DF = 2.5
KINDS: tuple[dict[str, float], ...] = (
    {},
    {"noise": -1.0, "deviation": -0.5},
    {"noise": 1.0, "deviation": 0.5},
    {"noise": 2.0, "deviation": 1.0},
    {"level": 2.0},
)
"""Units may be plain, quiet, noisy, very noisy or jumpy: the changes in their log sds."""


class Prior(NamedTuple):
    """A normal prior on the scale that is searched, and how far the search may go from its mean."""

    mean: float
    sd: float
    reach: float


def _sd(share: float, spread: float = 1.5) -> Prior:
    return Prior(float(np.log(share)), spread, 7.0)


# Standard deviations are searched as logarithms, in units of a typical change from row to row.
PRIORS = {
    "first_level": Prior(1.0, 5.0, 30.0),
    "first_slope": _sd(0.15),
    "level": _sd(0.4),
    "slope": _sd(0.05),
    "damping": Prior(1.7, 1.2, 4.5),
    "deviation": _sd(0.5),
    "persistence": Prior(0.7, 1.0, 4.0),
    "noise": _sd(0.4),
    "season": _sd(0.3),
    "season_drift": _sd(0.02),
    "smoothness": Prior(1.0, 1.0, 3.0),
    "amplitude": _sd(0.2),
    "loading": _sd(0.3),
    "df": Prior(1.5, 1.5, 5.0),
    "size": Prior(0.0, 0.5, 3.0),
}
_ALWAYS = tuple(PRIORS)[:8]


@dataclass(frozen=True, eq=False)
class Parameters:
    """Sets of parameters, as the rows of `values`, on the scales that are searched.

    Attributes
    ----------
    names
        The columns of `values`. A part of the model that is not named is absent.
    reference
        The unit of the standard deviations.
    departures
        The waves in which a unit's season may depart from the shared one.
    """

    names: tuple[str, ...]
    values: Floats
    reference: float
    departures: Seasons

    @classmethod
    def first(
        cls,
        change: float,
        spread: float,
        departures: Seasons,
        more: tuple[str, ...],
        like: "Parameters | None",
    ) -> "Parameters":
        """Where a search starts: at the priors' means, or `like` an earlier result."""
        seasonal = ("season", "season_drift", "smoothness") if len(departures) else ()
        names = (*_ALWAYS, *seasonal, *more)
        start = {name: PRIORS[name].mean for name in names}
        if like is not None:
            start |= dict(zip(like.names, like.values[0], strict=True))
        start |= {"first_level": np.log(spread / change), "size": 0.0}
        return cls(names, np.array([[start[name] for name in names]]), change, departures)

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, [self.names.index(name)]]

    def at(self, values: Floats) -> "Parameters":
        return Parameters(self.names, np.atleast_2d(values), self.reference, self.departures)

    def adding(self, *names: str) -> "Parameters":
        """The first set, with more parts, each at its prior's mean."""
        values = np.r_[self.values[0], [PRIORS[name].mean for name in names]]
        return Parameters(self.names + names, values[None], self.reference, self.departures)

    def kinds(self) -> "Parameters":
        """The first set, for each kind of unit."""
        values = self.values[0] + [[kind.get(name, 0) for name in self.names] for kind in KINDS]
        # Jumps must stand out from a typical change, even if most units' levels hardly move.
        level = self.names.index("level")
        values[-1, level] = max(values[-1, level], 1.0)
        return self.at(values)

    def sd(self, name: str) -> Floats:
        return self.reference * np.exp(self[name])

    @property
    def df(self) -> Floats | None:
        """The degrees of freedom of the inverse-gamma prior on each unit's scale, if it has one."""
        return LEAST_DF + np.exp(self["df"]) if "df" in self.names else None

    def expected_scale(self, log_size: Floats) -> Floats:
        """The centre of that prior: a unit's variances follow a power of its size."""
        power = self["size"] if "size" in self.names else np.zeros((len(self.values), 1))
        return np.exp(2 * power * log_size)

    @cached_property
    def process(self) -> Process:
        """The effects are the departures, and then the loadings that are named."""
        none = np.zeros((0, len(self.values), 1))
        first, drift = [none], [none]
        if len(self.departures):
            shares = self.departures.shares(self["smoothness"])
            first.append(shares * self.sd("season") ** 2)
            drift.append(shares * self.sd("season_drift") ** 2)
        for name in ("amplitude", "loading"):
            if name in self.names:
                first.append(self.sd(name)[None] ** 2)
                drift.append(0 * first[-1])
        return Process(
            first_level=self.sd("first_level") ** 2,
            first_slope=self.sd("first_slope") ** 2,
            level=self.sd("level") ** 2,
            slope=self.sd("slope") ** 2,
            slope_decay=-np.log(expit(self["damping"])),
            deviation=self.sd("deviation") ** 2,
            deviation_decay=-np.log(expit(self["persistence"])),
            noise=self.sd("noise") ** 2,
            first_effects=np.concatenate(first),
            effects=np.concatenate(drift),
        )
