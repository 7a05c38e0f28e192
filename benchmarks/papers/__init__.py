"""The experiments of the papers behind the methods. Run `python -m benchmarks.papers`."""
