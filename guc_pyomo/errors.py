"""What can go wrong with a model or a solver. Bad case files raise CaseError instead."""


class ModelError(ValueError):
    """A model holds something that the method cannot take. The message names the component.

    Examples:
        >>> model = guc.build_model(guc.example("three-bus"))
        >>> model.cost.deactivate()
        >>> guc.solve(model)
        Traceback (most recent call last):
        guc_pyomo.errors.ModelError: ...
    """


class SolverError(RuntimeError):
    """A solver failed. Solves catch this and go on another way, or end with their best result."""


class Infeasible(Exception):
    """The problem is proved infeasible. Solves catch this, and look for the cause."""
