"""The augmented Lagrangian, which gives schedules. It is phase 2 of the radar multiplier method."""
