"""Cases and results as plain data: what the components and the validator may read of them."""
