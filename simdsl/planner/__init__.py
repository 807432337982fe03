"""Choosing how to estimate: structure decides what is valid, and pilots rank what is."""
