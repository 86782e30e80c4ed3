"""ebnm's parametric families on the scenarios of its paper's section 4 and appendix A.1.

The inputs are too long to store, so each is simulated again and checked against its recorded sum.
"""

from itertools import product

import numpy as np

PACKAGES = ("ebnm", "horseshoe")
SECTION_4 = ("normal", "point_mass", "point_normal", "point_laplace", "point_exponential")


def section_4(scenario, n=1000):
    rng = np.random.default_rng([4, len(scenario)])
    truth = {
        "normal": rng.normal(0, 2, n),
        "point-t": (rng.random(n) > 0.8) * 1.5 * rng.standard_t(5, n),
        "asymmetric tophat": rng.uniform(-5, 10, n),
    }[scenario]
    return rng.normal(truth), np.ones(n)


def appendix(seed, family, mode, prior, noise, n):
    rng = np.random.default_rng([1, seed])
    slab = (rng.random(n) > rng.beta(10, 2)) * rng.gamma(4)
    shift = rng.uniform(-10, 10)
    if prior == "true":
        draws = rng.normal(size=n) if family == "point_normal" else rng.laplace(size=n)
        truth = slab * draws + (shift if mode == "estimate" else 0)
    elif prior == "misspecified":
        truth = slab * rng.standard_t(5, n) if mode else shift + slab * rng.normal(size=n)
    else:
        truth = np.zeros(n)
    s = np.ones(n) if noise == "equal" else np.sqrt(1 + rng.exponential(size=n))
    return rng.normal(truth, s), s


def problems():
    """By name: the family, the mode, the simulation and its arguments."""
    found = {}
    for scenario in ("normal", "point-t", "asymmetric tophat"):
        pairs = [*product(SECTION_4, (0, "estimate")), ("horseshoe", 0), ("generalized_binary", 0)]
        for family, mode in pairs:
            found[f"4, {scenario}, {family}, mode {mode}"] = family, mode, section_4, (scenario,)
    settings = product(
        ("point_normal", "point_laplace"),
        (0, "estimate"),
        ("true", "null", "misspecified"),
        ("equal", "unequal"),
        (1000, 10_000, 100_000),
    )
    for seed, setting in enumerate(settings):
        name = "A.1, {}, mode {}, {} prior, {} errors, n {}".format(*setting)
        found[name] = *setting[:2], appendix, (seed, *setting)
    return found


def watched(x):
    """The units whose summaries are kept: both extremes, and some between."""
    return np.argsort(x)[np.linspace(0, len(x) - 1, 5).astype(int)]


def record():
    import r_bridge

    cases = {}
    for name, (family, mode, simulate, arguments) in problems().items():
        x, s = simulate(*arguments)
        fit, kept = r_bridge.ebnm(x, s, family, mode), watched(x)
        cases[name] = {"sum": x.sum(), "prior": fit.prior, "loglik": fit.loglik, "df": fit.df}
        cases[name] |= {part: getattr(fit, part).iloc[kept] for part in ("estimate", "sd", "lfsr")}
    return cases
