"""What results share: their contract, the layout of a summary, and the page."""
