"""lme4's example data, from the installed R package, and the models fitted to them."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixshrink as ms
from r_bridge import lme4
from tests.mixed.designs import random_design

LINEAR = [
    ("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    ("sleepstudy", "Reaction ~ Days + I(Days^2) + (Days || Subject)"),
    ("Dyestuff", "Yield ~ 1 + (1 | Batch)"),
    ("Dyestuff2", "Yield ~ 1 + (1 | Batch)"),
    ("Penicillin", "diameter ~ (1 | plate) + (1 | sample)"),
    ("Pastes", "strength ~ (1 | batch/cask)"),
    ("cake", "angle ~ recipe * temperature + (1 | recipe:replicate)"),
]
INSTEVAL = "y ~ service + (1 | s) + (1 | d) + (1 | dept)"
CBPP = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
TICKS = "TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)"


@cache
def example(name):
    """A table of lme4's, or of another package's as "nlme::Orthodont"."""
    from r_bridge.session import call

    package, _, name = name.rpartition("::")
    source = """function(name, package) {
        found <- new.env()
        utils::data(list = name, package = package, envir = found)
        as.data.frame(as.list(found[[name]]))
    }"""
    return call(source, name=name, package=package or "lme4")


def assert_never_worse(family, seeds):
    """On each random design, we reach lme4's likelihood or both refuse."""
    ours, theirs = (ms.lmer, lme4.lmer) if family == "gaussian" else (ms.glmer, lme4.glmer)
    for seed in seeds:
        formula, data, options = random_design(seed, family)
        try:
            fit = ours(formula, data, **options)
        except ms.InputError:
            with pytest.raises(ms.MixshrinkError):
                theirs(formula, data, **options)
            continue
        assert fit.converged, seed
        assert fit.loglik > lme4.refit(fit).loglik - 1e-5, seed


def assert_agree(ours, theirs, below=1e-4):
    """The log-likelihood is no lower, and all else agrees to a thousandth of its scale."""

    def close(a, b):
        assert_allclose(a, b, rtol=0, atol=1e-3 * np.abs(np.asarray(b)).max() + 1e-7 * ours.sigma)

    assert ours.converged
    assert -below <= ours.loglik - theirs.loglik < 1e-2
    assert ours.singular == theirs.singular
    close(ours.fixef, theirs.fixef)
    assert_allclose(np.diag(ours.vcov) ** 0.5, np.diag(theirs.vcov) ** 0.5, rtol=1e-3)
    close(ours.sigma, theirs.sigma)
    for name in ("varcorr", "ranef", "ranef_sd"):
        for group, table in getattr(theirs, name).items():
            close(getattr(ours, name)[group], table)
