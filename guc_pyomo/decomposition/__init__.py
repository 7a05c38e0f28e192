"""Split a model into the system and its units, coordinate them, and recover a schedule."""
