"""The augmented Lagrangian: phase 2 of the radar multiplier method."""
