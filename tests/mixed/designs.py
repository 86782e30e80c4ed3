"""Seeded random designs: small, unbalanced, near the boundary, and with missing values."""

import numpy as np
import pandas as pd

RANDOM_PARTS = [
    "(1 | g)",
    "(x | g)",
    "(x || g)",
    "(1 | g) + (1 | h)",
    "(1 | g/h)",
    "(x | g) + (1 | h)",
    "(x + z | g)",
    "(1 | g)",
    "(x | g)",
    "(0 + x | g) + (1 | h)",
]


def random_design(seed, family="gaussian"):
    """A formula, a table, and the other arguments of the fit."""
    rng = np.random.default_rng([7, seed])
    groups, others = rng.integers(3, 16), rng.integers(2, 7)
    sizes = np.minimum(rng.geometric(1 / rng.uniform(2, 10), groups), 40)
    sizes[0] += max(4 * groups + 4 - sizes.sum(), 0) * (seed % 3 > 0) + 3
    g = np.repeat(np.arange(groups), sizes)
    n = len(g)
    h, x, z = rng.integers(0, others, n), rng.normal(size=n), rng.normal(size=n)
    sds = rng.choice([0, 0.05, 0.3, 1, 3], 4)
    effects = rng.normal(size=(3, groups))
    effects[1] += rng.choice([0, 1, -5]) * effects[0]
    effects *= sds[:3, None] / effects.std(axis=1, keepdims=True)
    eta = 0.5 * x + effects[0, g] + effects[1, g] * x + effects[2, g] * z * (seed % 10 == 6)
    eta += sds[3] * rng.normal(size=others)[h] * (seed % 10 in (3, 4, 5, 9))
    data = pd.DataFrame({"g": [f"g{i}" for i in g], "h": h, "z": z})
    data["x"] = (x + rng.choice([0, 0, 3])) * rng.choice([1, 1, 20, 0.05])
    data["f"], data["w"] = rng.choice(list("abc"), n), rng.uniform(0.3, 3, n)
    if family == "gaussian":
        data["y"], left = eta + rng.normal(size=n), "y"
        options = {"reml": bool(rng.random() < 0.6), "weights": "w" if seed % 7 == 0 else None}
    else:
        data["n"], options = rng.choice([1, 8]), {"family": family}
        if family == "binomial":
            data["y"], left = rng.binomial(data["n"], 1 / (1 + np.exp(-eta / 2))), "cbind(y, n - y)"
        else:
            data["y"], left = rng.poisson(2 * np.exp(eta / 3)), "y"
    for name in ("y", "x", "g"):
        data[name] = data[name].mask(rng.random(n) < 0.02)
    return f"{left} ~ {rng.choice(['x', 'x + f'])} + {RANDOM_PARTS[seed % 10]}", data, options


def school(seed=0, n=150):
    """Classes within schools within towns, crossed with raters, and a response of each family."""
    rng = np.random.default_rng(seed)
    room, rater, x = rng.integers(0, 24, n), rng.integers(0, 6, n), rng.normal(size=n)
    data = pd.DataFrame({"room": room, "school": room // 3, "town": room // 6, "rater": rater})
    eta = 0.5 * x + rng.normal(0, 0.7, 6)[rater]
    for name in ("room", "school", "town"):
        eta += rng.normal(0, 0.7, 24)[data[name]] + rng.normal(0, 0.4, 24)[data[name]] * x
    w = rng.uniform(0.5, 2, n)
    return data.assign(
        x=x,
        w=w,
        o=rng.normal(0, 0.3, n),
        f=rng.choice(list("abc"), n),
        y=eta + rng.normal(size=n) / np.sqrt(w),
        hits=rng.binomial(6, 1 / (1 + np.exp(-eta))),
        events=rng.poisson(np.exp(1 + eta / 2)),
    )
