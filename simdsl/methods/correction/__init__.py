"""Ways to take variance out of each run."""
