"""From a table to checked rows: roles, columns, labels, times, missing values and chunks."""
