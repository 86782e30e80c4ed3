"""Small tables, and the model written out with scipy.stats."""

import numpy as np
import pandas as pd
from scipy import special, stats

import mixshrink as ms

MEMBERS = ["a", "b", "c"]
SCHEMES = ["xBMA", "xARMS", "sBMA", "sARMS"]
FAMILIES = ["gamma0", "normal"]


def weather(family, sites=12, days=14, gaps=0.0, seed=0):
    rng = np.random.default_rng(seed)
    signal = rng.normal(0.5, 1.5, sites * days)
    table = pd.DataFrame({name: rng.normal(signal, 0.7 + i / 10) for i, name in enumerate(MEMBERS)})
    table["y"] = rng.normal(signal, 1.0)
    table = table.clip(lower=0) ** 3 if family == "gamma0" else 280 + 3 * table
    table[MEMBERS[1:]] = table[MEMBERS[1:]].mask(rng.random((len(table), 2)) < gaps)
    return table.assign(
        site=np.tile([f"s{i}" for i in range(sites)], days),
        day=pd.date_range("2003-01-25", periods=days).repeat(sites),
    )


def fitted(table, family, **options):
    columns = {"observed": "y", "members": MEMBERS, "unit": "site", "time": "day", "window": 10}
    return ms.fit_ensemble(table, family=family, **columns | options)


def last_window(fit, table):
    """The last forecast time's parameters, and the rows that they were fitted to."""
    window = fit.windows.iloc[-1]
    rows = table[table["day"].between(window["start"], window["end"])].dropna(subset="y")
    return fit.parameters.tail(len(fit.members)).set_index("member"), rows


def amounts(p, f):
    """The chance of no rain, and the distribution of the cube root otherwise."""
    p = {name: p[name].to_numpy() for name in p}
    dry = special.expit(p["a0"] + p["a1"] * np.cbrt(f) + p["a2"] * (f == 0))
    mean, variance = p["b0"] + p["b1"] * np.cbrt(f), p["c0"] + p["c1"] * f
    return dry, stats.gamma(mean**2 / variance, scale=variance / mean)


def densities(p, rows):
    """Cases × members. For rain, of the cube root."""
    f, y = rows[list(p.index)].to_numpy(), rows[["y"]].to_numpy()
    if "sd" in p:
        return stats.norm.pdf(y, p["b0"].to_numpy() + p["b1"].to_numpy() * f, p["sd"].to_numpy())
    dry, root = amounts(p, f)
    return np.where(y == 0, dry, (1 - dry) * root.pdf(np.cbrt(y) + (y == 0)))


def loglik(p, rows):
    each, w = densities(p, rows), p["weight"].to_numpy()
    return np.log(np.nan_to_num(each) @ w / (~np.isnan(each) @ w)).sum()


def cdf(p, f, y):
    """The mixture's distribution function for one case, at an array of y."""
    y, w = np.asarray(y)[..., None], p["weight"].to_numpy()
    if "sd" in p:
        return stats.norm.cdf(y, p["b0"].to_numpy() + p["b1"].to_numpy() * f, p["sd"].iloc[0]) @ w
    dry, root = amounts(p, f)
    return (dry + (1 - dry) * root.cdf(np.cbrt(y))) @ w
