"""The search for schedules: from prices and fractional solutions to a valid commitment and its dispatch."""
