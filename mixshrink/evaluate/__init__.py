"""Scores, and the comparison of methods on held-out data."""
