"""One short script for each study: `python -m case_studies.<name>`."""
