"""The two sides of the duplication, the system and the subproblems, as the radar multiplier method solves
them.
"""
