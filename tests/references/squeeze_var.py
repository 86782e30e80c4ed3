"""limma's squeezeVar on simulated variances."""

import numpy as np

PACKAGES = ("limma",)


def problems():
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 12, 25)
    spreads = {
        "equal sizes": (np.full(25, 5), np.exp(rng.normal(0, 0.6, 25))),
        "unequal sizes": (sizes, np.exp(rng.normal(0, 0.6, 25))),
        "very different variances": (sizes, np.exp(rng.normal(0, 4, 25))),
    }
    for name, (n, sigma) in spreads.items():
        yield name, {"sd": sigma * np.sqrt(rng.chisquare(n - 1) / (n - 1)), "n": n}
    yield "infinite prior df", {"sd": rng.uniform(0.9, 1.1, 25), "n": sizes}


def record():
    import r_bridge

    cases = {}
    for name, inputs in problems():
        fit = r_bridge.squeeze_var(mean=np.zeros(25), **inputs)
        cases[name] = inputs | {"var": fit.estimate, "scale": fit.prior.scale, "df": fit.prior.df}
    return cases
