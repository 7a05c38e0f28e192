"""A unit commitment problem as arrays: a system, and groups of subproblems that linking rows join to it."""
