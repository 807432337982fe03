"""Ways to turn the spread between units into an interval."""
