"""Work in other processes: one call in a child, or many on an executor."""
