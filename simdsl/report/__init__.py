"""Results and plans in words and tables."""
