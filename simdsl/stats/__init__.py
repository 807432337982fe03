"""Summaries that merge, and the intervals made from them.

Every design splits its runs among independent units, and all that is said about error comes from how the units differ.
"""
