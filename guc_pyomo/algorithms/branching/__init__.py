"""Searches that raise the bound past the dual optimum."""
