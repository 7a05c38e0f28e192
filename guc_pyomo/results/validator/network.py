"""The limits and costs of lines. Kirchhoff's voltage law is checked by angles, not by loops."""

import numpy as np
import pandas as pd

from ...case import Case
from .audit import Audit, parameter


def check_lines(case: Case, schedule: pd.DataFrame, audit: Audit) -> tuple[np.ndarray, float]:
    """Check the lines. Returns what they bring to each bus, and the cost of their losses."""
    (flow,) = audit.arrays(schedule, "lines", "line", ("flow",))
    lines, buses = case.lines, pd.Index(case.bus_names)
    imports = np.zeros((len(buses), case.n_periods))
    if not len(lines):
        return imports, 0.0
    start, end = (buses.get_indexer(pd.Index(lines[name])) for name in ("from_bus", "to_bus"))
    np.add.at(imports, end, flow)
    np.subtract.at(imports, start, flow)
    audit.limit("capacity", np.abs(flow) - parameter(lines, "capacity"), "flow exceeds capacity")
    circulating = _unexplained_flow(len(buses), start, end, parameter(lines, "reactance"), flow)
    audit.limit("kirchhoff", np.abs(circulating), "flow misses Kirchhoff's voltage law")
    losses = (parameter(lines, "resistance") * flow**2).sum() / case.base_mva
    return imports, float(case.period_hours * case.loss_price * losses)


def _unexplained_flow(
    n_buses: int, start: np.ndarray, end: np.ndarray, reactance: np.ndarray, flow: np.ndarray
) -> np.ndarray:
    """The MW on each line that no bus angles account for.

    The angles are the least-squares fit to reactance x flow, weighted by 1 / |reactance|. With positive
    reactances they are those of the DC power flow with the same injections.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    count = len(flow)
    entries = (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.concatenate([start, end])))
    incidence = sparse.csc_array(entries, shape=(count, n_buses))
    _, island = connected_components(incidence.T @ incidence, directed=False)
    references = np.unique(island, return_index=True)[1]
    incidence = incidence[:, np.setdiff1d(np.arange(n_buses), references)]
    weighted = sparse.diags_array(1 / np.abs(reactance[:, 0])) @ incidence
    factors = splu(sparse.csc_array(incidence.T @ weighted))
    residual = np.sign(reactance) * flow
    for _ in range(2):  # the second pass removes the rounding left where reactances differ widely
        residual = residual - weighted @ factors.solve(incidence.T @ residual)
    return residual
