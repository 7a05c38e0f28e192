"""Pyomo components in, numbers out. Compiled once to sparse arrays, then changed in bulk."""
