"""Ways to sample more often where it matters."""
