"""Resource adequacy: how often load is shed, and how much, when devices fail at random."""
