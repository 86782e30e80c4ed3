"""Scores for predicted proportions, and their bootstrap standard errors. Lower is better."""

from mixshrink.evaluate.bootstrap import bootstrap
from mixshrink.evaluate.scores import brier, log_score, tse, tse_star

__all__ = ["bootstrap", "brier", "log_score", "tse", "tse_star"]
