"""ebnm's grid families on the scenarios of its paper's section 4 and appendix A.1.

The inputs are simulated again, as for the parametric families, and checked against their sums.
"""

from itertools import product

import numpy as np

from tests.references.ebnm_parametric import appendix, section_4, watched

PACKAGES = ("ebnm",)
WITH_MODE = ("normal_scale_mixture", "unimodal", "unimodal_symmetric", "unimodal_nonnegative")


def problems():
    """By name: the family, the mode, the simulation and its arguments."""
    found = {}
    scenarios = ("normal", "point-t", "asymmetric tophat")
    for scenario, family in product(scenarios, (*WITH_MODE, "npmle", "deconvolver")):
        found[f"4, {scenario}, {family}"] = family, 0, section_4, (scenario,)
    settings = product((0, "estimate"), ("true", "null", "misspecified"), ("equal", "unequal"))
    for seed, (mode, prior, noise) in enumerate(settings):
        for family in WITH_MODE if mode else (*WITH_MODE, "npmle"):
            n = 10_000 if mode == 0 and noise == "unequal" else 1000
            name = f"A.1, {family}, mode {mode}, {prior} prior, {noise} errors, n {n}"
            found[name] = family, mode, appendix, (seed, "point_laplace", mode, prior, noise, n)
    return found


def record():
    import r_bridge
    from mixshrink.core.mixture import MixturePrior

    cases = {}
    for name, (family, mode, simulate, arguments) in problems().items():
        x, s = simulate(*arguments)
        fit, kept = r_bridge.ebnm(x, s, family, mode), watched(x)
        (block,), held = fit.prior.components, np.flatnonzero(fit.prior.weights)
        prior = MixturePrior(fit.prior.weights[held], block.take(held))
        cases[name] = {"sum": x.sum(), "prior": prior, "loglik": fit.loglik}
        cases[name] |= {part: getattr(fit, part).iloc[kept] for part in ("estimate", "sd", "lfsr")}
    return cases
