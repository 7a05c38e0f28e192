"""Generalized unit commitment as editable Pyomo blocks, solved by decomposition."""
