"""`limma::squeezeVar`, with our arguments and our result."""

from typing import Any

import numpy as np

from mixshrink.core.fit import Fit
from mixshrink.core.gather import gather
from mixshrink.core.scales import sample_variances
from mixshrink.core.units import Estimates, Measurements, ratio
from mixshrink.data.roles import Roles
from mixshrink.errors import InputError
from mixshrink.evaluate.external import External, ScaledInverseChiSquared
from mixshrink.numerics.arrays import Floats
from r_bridge import session

# Newer versions of limma switch estimator when the degrees of freedom differ, unless told not to.
_SQUEEZE = """function(variance, df) {
    if ("legacy" %in% names(formals(limma::squeezeVar))) {
        limma::squeezeVar(variance, df, legacy = TRUE)
    } else {
        limma::squeezeVar(variance, df)
    }
}"""


def squeeze_var(data: Any = None, **columns: Any) -> Fit:
    """Shrink each unit's variance with R's limma.

    Parameters
    ----------
    data, **columns
        As in `mixshrink.shrink`, for measurements or for estimates with `df=`.

    Returns
    -------
    A `Fit` of the variances of single measurements. `raw` is the sample variance, `estimate` is
    R's `var.post`, and `prior.scale` and `prior.df` are its `var.prior` and `df.prior`.
    """
    session.require("limma")
    roles = Roles.of(columns)
    gathered = gather(data, roles)
    units = gathered.units
    if not isinstance(units, Measurements | Estimates) or units.df is None:
        raise InputError("squeeze_var takes measurements, or estimate= and se= with df=.")
    variance, df, size = sample_variances(units)
    if not df.any():
        raise InputError("No unit has two measurements, so there is no variance to shrink.")
    moderated, prior = squeeze(variance, df)
    posterior = External(
        mean=moderated,
        sd=np.full(len(df), np.nan),
        prior=prior,
        shrinkage=1 - ratio(df, df + prior.df, 0.0),
        parameters=2,
        notes=("These are the variances of single measurements, shrunk by R's limma.",),
    )
    raw = np.where(df > 0, variance, np.nan)
    se = np.where(df > 0, moderated * np.sqrt(ratio(2, df, 0.0)), np.inf)
    variances = Estimates(units.labels, raw, se, size)
    notes = gathered.notes
    return Fit(
        "limma::squeezeVar", None, variances, posterior, roles.for_new_data(), _input_notes=notes
    )


def squeeze(variance: Floats, df: Floats) -> tuple[Floats, ScaledInverseChiSquared]:
    found = session.call(_SQUEEZE, variance=variance, df=df)
    prior = ScaledInverseChiSquared(float(found["var.prior"][0]), float(found["df.prior"][0]))
    return found["var.post"], prior
