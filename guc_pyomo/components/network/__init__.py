"""Buses and lines."""
