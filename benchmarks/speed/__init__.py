"""Whole processes timed one after another: `python -m benchmarks.speed --help`."""
