"""Each module here has `run()`, which yields rows of the table."""
