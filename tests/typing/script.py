"""A user's script. `make types` checks it against the installed wheel, and never runs it."""

from typing import assert_type

import pandas as pd  # type: ignore[import-untyped]

import mixshrink as ms
import r_bridge

data = pd.DataFrame()
assert_type(ms.shrink(data, unit="id", value="y"), ms.Fit)
assert_type(ms.shrink(data, unit="id", value="y").notes, tuple[str, ...])
assert_type(ms.ebnm([1.0, 2.0], 1.0), ms.NormalMeansFit)
assert_type(ms.lmer("y ~ (1 | id)", data), ms.MixedFit)
assert_type(ms.lmer("y ~ (1 | id)", data).loglik, float)
assert_type(ms.fit_arms(data, unit="id", likelihood=ms.likelihoods.Normal("y")), ms.ArmsFit)
assert_type(ms.fit_ensemble(data, "y", ["a"], "id", "day", "normal").backtest(), ms.Backtest)
assert_type(ms.fit_factors(data), ms.FactorFit)
assert_type(r_bridge.lmer("y ~ (1 | id)", data), ms.MixedFit)

# An ignore that is not needed is an error, so each of these must be rejected.
misspelt = ms.shrnk  # type: ignore[attr-defined]
ms.lmer("y ~ (1 | id)", data, relm=False)  # type: ignore[call-arg]
