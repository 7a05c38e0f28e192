"""Outage factors against a power flow of each damaged network."""

import networkx as nx
import numpy as np
import pytest

from guc_pyomo.validator import contingencies, factors


@pytest.mark.parametrize("by_levels", [False, True])
def test_the_worst_excess_is_that_of_a_power_flow_without_the_lost_lines(monkeypatch, by_levels):
    monkeypatch.setattr(factors, "_MANY", 0 if by_levels else 10**9)
    monkeypatch.setattr(contingencies, "_CHUNK", 7)
    rng = np.random.default_rng(0)
    ends = [(k, rng.integers(k)) for k in range(1, 30)] + [
        rng.choice(30, 2, replace=False) for _ in range(15)
    ]
    ends, reactance = np.array(ends), rng.uniform(0.05, 0.3, 44) * np.r_[np.ones(43), -0.1]
    injection, lines = rng.normal(0, 20, (30, 3)), np.arange(44)

    def power_flow(kept):
        incidence = (np.eye(30)[ends[:, 0]] - np.eye(30)[ends[:, 1]])[:, 1:] * np.isin(lines, kept)[:, None]
        weighted = incidence / reactance[:, None]
        return weighted @ np.linalg.solve(incidence.T @ weighted, injection[1:])

    losses = [[k] for k in range(44)] + [rng.choice(44, 2, replace=False).tolist() for _ in range(20)]
    flow = power_flow(lines)
    limit = np.abs(flow) + rng.uniform(0, 30, (44, 1))
    expected = np.zeros(flow.shape)
    for kept in (np.delete(lines, lost) for lost in losses):
        if len(graph := nx.Graph(ends[kept].tolist())) == 30 and nx.is_connected(graph):
            expected = np.maximum(expected, np.abs(power_flow(kept)) - limit)
    grid = contingencies.topology(30, lines, *ends.T, reactance)
    assert expected.any()
    np.testing.assert_allclose(grid.worst_excess(losses, flow, limit)[0], expected, atol=1e-8)
