"""From a case, or from a Pyomo model and its edits, to a `Problem`."""
