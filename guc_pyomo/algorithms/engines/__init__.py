"""Engines, which solve the two sides of the duplication: the system and the subproblems.

One works on arrays, for speed. The other solves the Pyomo models of `decompose`, with any Pyomo solver.
"""
