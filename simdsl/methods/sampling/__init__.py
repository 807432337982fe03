"""Ways to lay out or re-express the noise."""
