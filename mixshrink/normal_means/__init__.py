"""The empirical Bayes normal means problem: x ~ N(θ, s²), with θ drawn from a fitted prior."""
