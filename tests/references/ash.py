"""ebnm's `ash` family, its `nobs` and `vcov`, and ashr's t likelihood."""

import numpy as np

PACKAGES = ("ebnm", "ashr")
KEPT = 12
"""How many units' posteriors are recorded."""

_EBNM = """function(x, s, mode) {
    fit <- ebnm::ebnm(x, s, "ash", mode = mode, output = ebnm::ebnm_output_all())
    list(g = unclass(fit$fitted_g), loglik = as.numeric(logLik(fit)), nobs = nobs(fit),
         mean = coef(fit), variance = vcov(fit), lfsr = fit$posterior$lfsr)
}"""
_ASHR = """function(x, s, mode, df) {
    fit <- ashr::ash(x, s, mode = mode, df = df)
    list(g = unclass(fit$fitted_g), loglik = fit$loglik, nobs = nrow(fit$result),
         mean = ashr::get_pm(fit), variance = ashr::get_psd(fit)^2, lfsr = ashr::get_lfsr(fit))
}"""

# By name: the share of true zeros, the mode, and the degrees of freedom. With none, ebnm runs.
PROBLEMS = {
    "sparse": (0.8, 0, None),
    "dense": (0.0, 0, None),
    "null": (1.0, 0, None),
    "mode 3": (0.8, 3, None),
    "mode estimated": (0.8, "estimate", None),
    "sparse, 4 df": (0.8, 0, 4),
    "dense, 3 df": (0.0, 0, 3),
    "null, 10 df": (1.0, 0, 10),
    "mode 3, 30 df": (0.5, 3, 30),
    "mode estimated, 5 df": (0.8, "estimate", 5),
    "sparse, infinite df": (0.8, 0, np.inf),
}


def simulated(name):
    null, mode, df = PROBLEMS[name]
    rng = np.random.default_rng(list(PROBLEMS).index(name))
    theta = (3 if mode else 0) + (rng.random(500) >= null) * rng.laplace(0, 3, 500)
    s = rng.uniform(0.5, 1.5, 500)
    return theta + s * (
        rng.standard_t(df, 500) if df and df < np.inf else rng.standard_normal(500)
    ), s


def record():
    from r_bridge import session

    cases = {}
    for name, (_, mode, df) in PROBLEMS.items():
        x, s = simulated(name)
        more = {"df": df} if df else {}
        found = session.call(_ASHR if df else _EBNM, x=x, s=s, mode=mode, **more)
        cases[name] = {"sum": x.sum(), "loglik": found["loglik"][0], "nobs": found["nobs"][0]}
        cases[name] |= {part: np.array(found["g"][part]) for part in ("pi", "a", "b")}
        parts = ("mean", "variance", "lfsr")[: 2 if mode else 3]
        cases[name] |= {part: np.array(found[part])[:KEPT] for part in parts}
    return cases
