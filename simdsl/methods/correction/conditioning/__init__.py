"""The rewrites that `condition` is made of."""
