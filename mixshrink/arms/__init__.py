"""Approximate repeated-measures shrinkage: the units' own estimates serve as the prior."""

from mixshrink.arms.method import ARMS

__all__ = ["ARMS"]
