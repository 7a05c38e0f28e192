"""Constraints that a case states as data."""
