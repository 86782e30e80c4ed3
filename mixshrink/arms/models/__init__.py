"""The likelihoods of `fit_arms`, one to a file."""

from mixshrink.arms.models.ar1 import AR1
from mixshrink.arms.models.base import BuiltIn
from mixshrink.arms.models.logistic import Logistic
from mixshrink.arms.models.multinomial import Multinomial
from mixshrink.arms.models.regression import Linear, Normal
from mixshrink.arms.models.self_exciting import SelfExciting

BY_NAME: dict[str, type[BuiltIn]] = {
    "normal": Normal,
    "linear": Linear,
    "logistic": Logistic,
    "multinomial": Multinomial,
    "ar1": AR1,
    "self_exciting": SelfExciting,
}

__all__ = ["AR1", "BY_NAME", "Linear", "Logistic", "Multinomial", "Normal", "SelfExciting"]
