"""Measurements of speed, memory and accuracy. docs/benchmarks.md describes them."""
