"""Reservoirs in cascade."""
