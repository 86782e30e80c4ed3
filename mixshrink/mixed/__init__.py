"""Mixed models with lme4's formulas and answers.

table → `problem` (checked rows) → `model` (X, Z and the response) → `likelihood` (a criterion and
its minimum, on the factorisations of `algebra`) → `MixedFit`.
"""

from mixshrink.mixed.api import glmer, lmer
from mixshrink.mixed.estimator import Mixed
from mixshrink.mixed.fit import MixedFit

__all__ = ["Mixed", "MixedFit", "glmer", "lmer"]
