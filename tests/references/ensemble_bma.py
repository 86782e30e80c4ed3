"""ensembleBMA on one small simulated window of each kind."""

import numpy as np

from tests.ensemble.made_up import fitted, weather

PACKAGES = ("ensembleBMA",)
CASES = ("gamma0", "gamma0 with gaps", "gamma0 at its constraints", "normal", "normal with gaps")


def problem(name):
    table = weather(name.split()[0], sites=8, days=11, gaps=0.15 * ("gaps" in name))
    if "constraints" in name:
        # The free fits would give `a` a negative b0, and `b` a positive a1.
        table = table.assign(a=(np.cbrt(table["a"]) + 4) ** 3, b=(6 - np.cbrt(table["b"])) ** 3)
    return table.assign(day=table.index // 8).round(3)


def ours(name, table, **options):
    return fitted(table, name.split()[0], lag=1, **options)


def record():
    from r_bridge.ensemble_bma import refit

    cases = {}
    for name in CASES:
        theirs = refit(ours(name, table := problem(name)), 10)
        cases[name] = {"table": table, "coefficients": theirs.coefficients, "loglik": theirs.loglik}
    return cases
