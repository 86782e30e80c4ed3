"""The criteria that a fit minimises, on the scale of −2 log-likelihood, and their minimiser."""
