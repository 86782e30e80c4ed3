"""Each unit's present level, as a table like that of `shrink`."""

import numpy as np
import pandas as pd

from mixshrink.dynamic.counts import Link
from mixshrink.dynamic.history import History
from mixshrink.dynamic.latent import Future, latent_of
from mixshrink.dynamic.model import Model
from mixshrink.dynamic.scales import Transformed
from mixshrink.results.request import Request


def level_table(history: History, model: Model, level: float) -> pd.DataFrame:
    """The value without its noise, at each unit's last row."""
    panel, outcome, unit = history.panel, model.outcome, np.arange(model.units)
    time, raw = history.last_times, panel.y[panel.last]
    latent = latent_of(model, Future(unit, time, None, panel.x[:, panel.last]), noise=False)
    states = model.states
    noise = model.parameters.process.noise.item() * states.noise[:-1]
    sampling = noise if model.noise is None else noise + model.noise[model.panel.last]
    # The path is a mean over the units seen at that time, and so holds some of their noise.
    seen = np.bincount(model.panel.when, (1 / sampling)[model.panel.unit], len(panel.times))
    path_error = 1 / np.maximum(seen[panel.when[panel.last]], 1 / sampling)
    variance = latent.own + latent.shared
    variance += path_error * np.clip(1 - variance / sampling, 0, 1)
    if isinstance(outcome, Link):
        assert panel.size is not None
        size = panel.size[panel.last]
        (estimate, spread), raw = outcome.rate_moments(latent.mean, variance), raw / size
        slope = estimate * (1 - estimate * outcome.binomial)
        raw_variance = (
            outcome.sampling_variance(size, estimate, estimate**2) / size**2 + slope**2 * noise
        )
    else:
        estimate, spread = Transformed(outcome, latent.mean, np.sqrt(variance)).moments()
        raw_variance = Transformed(outcome, latent.mean, np.sqrt(noise)).moments()[1]
    limits = Request(level).normal_columns(latent.mean, np.sqrt(variance))
    columns = {
        "n": panel.lengths,
        "raw": raw,
        "raw_se": np.sqrt(raw_variance),
        "estimate": estimate,
        "sd": np.sqrt(spread),
        **{name: outcome.inverse(limit) for name, limit in limits.items()},
        "shrinkage": np.clip(1 - variance / sampling, 0, 1),
    }
    return pd.DataFrame(columns, history.labels[: model.units])
