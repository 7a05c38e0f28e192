"""Say why a case is infeasible: cheap checks first, then its parts alone, then the whole model."""
