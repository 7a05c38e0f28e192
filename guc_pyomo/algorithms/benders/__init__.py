"""Benders decomposition on the columns that scenarios share."""
