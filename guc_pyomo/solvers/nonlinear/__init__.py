"""Nonlinear terms: their relaxations, and local solves on them."""
