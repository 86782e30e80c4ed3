"""The empirical Bayes normal means problem: x ~ N(θ, s²), with θ drawn from a fitted prior."""

from mixshrink.normal_means.estimator import EBNM
from mixshrink.normal_means.fit import NormalMeansFit
from mixshrink.normal_means.solve import ebnm

__all__ = ["EBNM", "NormalMeansFit", "ebnm"]
