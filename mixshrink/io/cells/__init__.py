"""From the text of cells to labels, numbers and dates, whatever file they came from."""
