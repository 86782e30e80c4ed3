"""What the fixed and the random effects amount to: R², and each group's own coefficients."""

import numpy as np
import pandas as pd

from mixshrink.mixed.inference import Inference


def r_squared(fit: Inference) -> pd.Series:
    fixed = float(np.var(fit.beta @ fit.model.matrices.x, ddof=1))
    explained = pd.Series({"marginal": fixed, "conditional": fixed + fit.effect_variances.sum()})
    return (explained / (explained["conditional"] + fit.residual_variance)).rename("r2")


def by_group(fixef: pd.Series, ranef: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """As in R, an effect that is only random comes first."""
    found = {}
    for group, table in ranef.items():
        table = table.T.groupby(level=0, sort=False).sum().T
        names = [*table.columns.difference(fixef.index, sort=False), *fixef.index]
        own = table.reindex(columns=names, fill_value=0.0)
        found[group] = own + fixef.reindex(names, fill_value=0.0)
    return found
