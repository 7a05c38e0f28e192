"""Optimisation problems as sparse arrays, and the solvers that take them.

Pyomo is slow to change and to read, so `compiler.py` turns a model into a `Program` once. Later changes are
made to whole arrays. Start with `program.py`, and then `convex.py`, which chooses a solver.
"""
