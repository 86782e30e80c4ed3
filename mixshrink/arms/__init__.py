"""Approximate repeated-measures shrinkage: the units' own estimates serve as the prior.

`scalar` is the engine for one parameter, behind `ARMS`. `general` and `models` serve `fit_arms`.
"""

from mixshrink.arms.general.entry import fit_arms
from mixshrink.arms.general.fit import ArmsFit
from mixshrink.arms.method import ARMS

__all__ = ["ARMS", "ArmsFit", "fit_arms"]
