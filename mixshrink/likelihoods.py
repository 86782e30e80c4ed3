"""Models of one unit, for `fit_arms`. Write your own to the `Likelihood` protocol."""

from mixshrink.arms.models import AR1, Linear, Logistic, Multinomial, Normal, SelfExciting
from mixshrink.arms.models.own import Likelihood

__all__ = ["AR1", "Likelihood", "Linear", "Logistic", "Multinomial", "Normal", "SelfExciting"]
