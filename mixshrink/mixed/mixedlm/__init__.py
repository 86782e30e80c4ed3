"""statsmodels' `MixedLM`: as an engine, and as a form that fits convert to and from."""
