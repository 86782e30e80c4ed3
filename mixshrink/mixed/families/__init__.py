"""The responses of `glmer`: a distribution, a link, and for some a dispersion.

A new family is one file with a subclass of `Family`, listed in `FAMILIES`.
"""

import re

from mixshrink.errors import InputError, check_choice
from mixshrink.mixed.families.beta import Beta
from mixshrink.mixed.families.beta_binomial import BetaBinomial
from mixshrink.mixed.families.binomial import Binomial
from mixshrink.mixed.families.family import Family
from mixshrink.mixed.families.gamma import Gamma
from mixshrink.mixed.families.negative_binomial import NegativeBinomial
from mixshrink.mixed.families.ordinal import Ordinal
from mixshrink.mixed.families.poisson import Poisson

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Binomial, Poisson, NegativeBinomial, Gamma, Beta, BetaBinomial, Ordinal)
}

# Spellings are compared in lower case, with letters and digits only.
_SPELLINGS = {name.replace("_", ""): name for name in FAMILIES} | {
    "gaussian": "gaussian",
    "normal": "gaussian",
    "bernoulli": "binomial",
    "nbinom2": "negative_binomial",
    "negbin": "negative_binomial",
    "negbinomial": "negative_binomial",
    "nb": "negative_binomial",
    "zigamma": "gamma",
    "betafamily": "beta",
    "cumulative": "ordinal",
}
_INSTEAD = {
    "quasipoisson": ("A quasi family has no likelihood.", "negative_binomial"),
    "quasibinomial": ("A quasi family has no likelihood.", "beta_binomial"),
    "nbinom1": ("Only the negative binomial of variance μ + μ²/θ is fitted.", "negative_binomial"),
}
_CALL = re.compile(r"""(?:\w+::)?([^()]+)(?:\(\s*(?:link\s*=\s*)?["']?(\w*)["']?\s*\))?""")


def family_and_link(family: object, link: object = None) -> tuple[str, str]:
    """Our names for a family and its link, from ours or from R's, such as `Gamma(link="log")`."""
    if not isinstance(family, str) or not (found := _CALL.fullmatch(family.strip())):
        raise InputError(
            f'family takes text, such as "poisson" or \'binomial(link="probit")\'. Got {family!r}.'
        )
    key = re.sub(r"[\W_]", "", found[1].lower())
    if key in _INSTEAD:
        why, name = _INSTEAD[key]
        raise InputError(f'{why} For overdispersed counts, use family="{name}".')
    name = _SPELLINGS.get(key, found[1])
    if name != "gaussian":
        check_choice("family", name, FAMILIES)
    if found[2] and link not in (None, found[2]):
        raise InputError(f"The link is given twice, as {found[2]!r} and {link!r}. Keep one.")
    links = ["identity"] if name == "gaussian" else [each.name for each in FAMILIES[name].links]
    link = found[2] or (links[0] if link is None else link)
    check_choice(f"link for the {name} family:", link, links)
    return name, str(link)


__all__ = ["FAMILIES", "Binomial", "Family", "Ordinal", "Poisson", "family_and_link"]
