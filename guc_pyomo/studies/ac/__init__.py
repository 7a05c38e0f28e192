"""The dispatch of a commitment on the AC network."""
