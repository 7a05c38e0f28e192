"""Redispatch: the least costly changes by which a market's schedule comes to fit the whole network."""
