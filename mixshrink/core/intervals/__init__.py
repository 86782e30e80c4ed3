"""Intervals for true levels and for new data, and the posteriors that they come from."""
