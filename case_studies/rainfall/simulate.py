"""Made-up rain and forecasts, in the form of the `rainfall` data set."""

import numpy as np
import pandas as pd

from r_bridge.studies.rainfall import MEMBERS


def simulate(
    stations: int = 444, days: int = 686, missing: float = 0.56, seed: int = 0
) -> pd.DataFrame:
    """By default, at the size of the paper's table, with its share of observations missing.

    A latent wetness has a season, a part that all stations share on a day, and a local part.
    Each member sees it with an error of its own size, which is the same at every station. Each
    station is wetter or drier than the members expect, by a bias that lasts. So station biases
    exist here, and differences between stations in which member is best do not.
    """
    rng = np.random.default_rng(seed)
    season = 0.8 * np.cos(2 * np.pi * np.arange(days) / 365.25)
    wetness = (season + rng.normal(0, 1.2, days))[:, None] + rng.normal(0, 1.1, (days, stations))
    actual = wetness + rng.normal(0, 0.3, stations) + rng.normal(0, 0.8, wetness.shape)
    rain = np.ceil(np.maximum(actual, 0) ** 3)
    rain[rng.random(rain.shape) < missing] = np.nan

    errors = np.linspace(0.6, 1.0, len(MEMBERS))
    forecasts = {
        name: np.maximum(wetness + 0.6 + rng.normal(0, error, wetness.shape), 0).ravel() ** 3
        for name, error in zip(MEMBERS, errors, strict=True)
    }
    return pd.DataFrame(forecasts).assign(
        observations=rain.ravel(),
        dates=pd.date_range("2003-01-01", periods=days).repeat(stations),
        station=np.tile([f"S{i + 1:03}" for i in range(stations)], days),
    )
