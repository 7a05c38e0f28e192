"""Subproblems that describe themselves: the interface between the components and the algorithms."""
