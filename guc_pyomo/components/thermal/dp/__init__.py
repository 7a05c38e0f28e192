"""One thermal unit against prices, solved exactly by dynamic programming. No Pyomo."""
