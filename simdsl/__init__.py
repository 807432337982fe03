"""A small declarative language for stochastic simulation."""
