"""The logistic function from NumPy's vectorised exp and log, several times as fast as SciPy's."""

import numpy as np

from mixshrink.numerics.arrays import Floats


def expit(x: Floats) -> Floats:
    return 1 / (1 + np.exp(np.minimum(-x, 709.0)))


def log_expit(x: Floats) -> Floats:
    return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))


def both_chances(x: Floats) -> tuple[Floats, Floats]:
    """p and 1 − p, each accurate where it is small."""
    odds = np.exp(np.minimum(x, 700.0))
    complement = 1 / (1 + odds)
    return odds * complement, complement
