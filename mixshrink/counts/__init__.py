"""Methods on the exact binomial and Poisson likelihoods."""
