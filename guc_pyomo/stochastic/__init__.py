"""Two-stage stochastic commitment: one commitment, and a dispatch for each scenario."""
