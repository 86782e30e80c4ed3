"""The families by name."""

from mixshrink.ensemble.gamma0 import GAMMA0
from mixshrink.ensemble.normal import NORMAL

FAMILIES = {"gamma0": GAMMA0, "normal": NORMAL}
