"""Lower bounds from the Lagrangian dual."""
