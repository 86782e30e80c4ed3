"""lme4's example data, from the installed R package, and the models fitted to them."""

from functools import cache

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
    from r_bridge.session import call

    return call("function(name) getExportedValue('lme4', name)", name=name)
