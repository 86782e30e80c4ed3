"""Tests and intervals for linear functions of the fixed effects.

`sampling` has the one test. `terms` and `means` only choose the functions that it is applied to.
"""
