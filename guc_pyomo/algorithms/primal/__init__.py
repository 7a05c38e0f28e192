"""Primal heuristics: from prices and fractional solutions to schedules."""
