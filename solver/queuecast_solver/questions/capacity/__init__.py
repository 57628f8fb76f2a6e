"""Capacity answers: the cheapest counts, and the most load, that meet some objectives."""
