"""What was observed (units), what is assumed (priors) and what follows (posteriors)."""
