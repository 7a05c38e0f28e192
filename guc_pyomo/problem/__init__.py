"""A Pyomo model split into the system and its units."""
