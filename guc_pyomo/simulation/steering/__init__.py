"""Steer levels and budgets past the end of a window or a dispatch.

A plan gives each a path. A target on that path is advice, and has a penalty. Later hard limits come first.
"""
