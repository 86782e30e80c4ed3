"""What a paper says of a fit beside its tests: explained variance, intervals, checks and a page."""
