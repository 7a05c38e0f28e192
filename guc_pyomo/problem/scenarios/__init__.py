"""A case or a model with scenarios: what they share, each one compiled alone, and all of them joined."""
