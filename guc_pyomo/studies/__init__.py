"""Studies that ask one question of many variants of a case, such as how often it will be short."""
