"""A large network as lazy rows: a line's limit is stated only once a solution violates it."""
