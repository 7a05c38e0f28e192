"""Sweeps: one solve or simulation for each variant of a case, with one table of the outcomes."""
