"""The noise within units: shrunk variances, their trend with the level, and overdispersion."""
