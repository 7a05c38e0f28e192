"""Any linear Pyomo MIP as a Problem: its subproblems, its compilation and its judge."""
