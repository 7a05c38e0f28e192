"""Subproblems as Pyomo models that a modeler can see and edit."""
