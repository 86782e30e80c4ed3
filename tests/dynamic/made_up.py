"""Simulated panels."""

import numpy as np
import pandas as pd

import mixshrink as ms


def wandering(rng, units=60, times=20, level=0.3, noise=1.0, common=0.3):
    """Units × times of random walks about a common one, with noise."""
    walks = rng.normal(0, level, (units, times)).cumsum(axis=1) + rng.normal(0, 3, (units, 1))
    return walks + rng.normal(0, common, times).cumsum() + rng.normal(0, noise, (units, times))


def long(y, times=None, **others):
    unit, step = np.divmod(np.arange(y.size), y.shape[1])
    columns = {name: np.broadcast_to(x, y.shape).ravel() for name, x in {"y": y, **others}.items()}
    return pd.DataFrame({"id": unit, "t": step if times is None else times[step], **columns})


def fit(rows, **options):
    role = {} if options.keys() & {"successes", "count"} else {"value": "y"}
    return ms.forecast(rows, unit="id", time="t", **role, **options)


def split(rows, steps=2):
    """The past, and the last steps of the units that have one."""
    later = rows["t"] >= np.unique(rows["t"])[-steps]
    return rows[~later], rows[later & rows["id"].isin(rows.loc[~later, "id"])]
