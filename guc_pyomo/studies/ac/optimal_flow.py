"""The AC optimal power flow of one commitment: the devices' program and the network's, solved together."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.joining import joined_program
from guc_pyomo.solvers.nonlinear.bridge import Bridge
from guc_pyomo.solvers.nonlinear.ipopt import ACCEPTABLE, CONVERGED, IpoptAnswer, run_ipopt
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.studies.ac.devices import DeviceSide, HeldProgram
from guc_pyomo.studies.ac.network import NetworkSide

SOLVED = (CONVERGED, ACCEPTABLE)
OPTIONS = {
    "tol": 1e-7,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 5,
    "compl_inf_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-4,
    "constr_viol_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-4,
    "bound_relax_factor": 1e-8,
    "honor_original_bounds": "no",
    "mu_strategy": "adaptive",
    "mu_oracle": "loqo",
    "mumps_pivot_order": 0,
}
"""For Ipopt. A voltage is not moved back onto its bound, since a change of 1e-8 p.u. can be 0.01 MVAr."""
IMPATIENT = {"expect_infeasible_problem": "yes", "max_resto_iter": 3, "max_iter": 120}
"""Ipopt would take far longer to give up by itself than a solve with slacks takes."""


class FlowSolution(NamedTuple):
    """Where Ipopt stopped, divided between the two sides."""

    of_devices: np.ndarray
    of_network: np.ndarray
    device_duals: np.ndarray
    network_duals: np.ndarray
    capacity_duals: np.ndarray
    """By term of the network's last batch."""
    is_optimal: bool
    message: str


class OptimalFlow:
    """The program has the devices' columns and rows, then the network's, and then the rows that tie them."""

    def __init__(self, devices: DeviceSide, network: NetworkSide, held: HeldProgram, on: np.ndarray) -> None:
        self.network = network
        self.on = on
        self.first_column = first = held.program.width
        self.first_row = held.program.rows.size
        width = first + network.program.width
        places = [np.arange(first), np.arange(first, width)]
        whole = joined_program([held.program, self._with_units_off(devices)], [1.0, 1.0], places, width)
        self.program = whole.replace(price=held.program.price).with_rows(*self._ties(devices, width))
        self.start = np.r_[held.start, network.start()]
        injections = devices.grid.injection
        self.start[first + network.grid("supply").T.ravel()] = injections @ held.start[: injections.shape[1]]
        self._sizes = np.r_[np.full(first, network.data.base_mva), network.sizes()]

    def _with_units_off(self, devices: DeviceSide) -> Program:
        """Return the network's program, in which a unit that is off gives no reactive power."""
        number = {name: i for i, name in enumerate(devices.fleet.names)}
        keys = self.network.variables["reactive"].keys()
        is_off = [table == "thermal" and not self.on[number[name], t - 1] for table, name, t in keys]
        return self.network.program.fixed(self.network.columns["reactive"][np.array(is_off, bool)], 0.0)

    def _ties(self, devices: DeviceSide, width: int) -> list[Rows]:
        """Return the equations for the buses' injections, the units' power and the sums of flows."""
        network = self.network
        first = self.first_column

        def equal(columns: np.ndarray, matrix: sparse.csr_array) -> Rows:
            zeros = np.zeros(len(columns))
            parts = Rows.of([(columns, 1.0)], 0.0, 0.0), Rows(matrix, zeros, zeros)
            own, others = (Rows.stack([part], width).matrix for part in parts)
            return Rows(own - others, zeros, zeros)

        ties = [equal(first + network.grid("supply").T.ravel(), devices.grid.injection)]
        if "power" in network.columns and self.on.size:
            units, columns = devices.fleet.output_columns()
            cells = np.arange(self.on.size).reshape(self.on.shape)[units]
            outputs = sparse.csr_array((np.ones(cells.size), (cells.ravel(), columns.ravel())))
            ties.append(equal(first + network.columns["power"], outputs))
        for weights, totals in devices.grid.sums:
            entries = [
                (first + network.grid(end)[line], sign * weight / 2)
                for line, weight in weights.items()
                for end, sign in (("p_from", 1), ("p_to", -1))
            ]
            ties.append(Rows.of([*entries, (np.array(totals), -1.0)], 0.0, 0.0))
        return ties

    def continue_from(self, earlier: FlowSolution) -> None:
        """Start at the voltages and the flows that another commitment had."""
        self.start[self.first_column :] = earlier.of_network

    def resume(self, earlier: FlowSolution) -> None:
        """Start at a point of this same program."""
        self.start = np.r_[earlier.of_devices, earlier.of_network]

    def solve(self, clock: Clock) -> FlowSolution | None:
        """Try to solve with every limit in force. Returns None if the held values alone break a limit."""
        answer = self.run(self.program, clock, **IMPATIENT)
        return None if answer is None else self.divided(answer)

    def run(self, program: Program, clock: Clock, **options: object) -> IpoptAnswer | None:
        """Run Ipopt on this program, which may have further columns in MW.

        The limits on angles that are out of reach are left out, unless an overload reaches them.
        """
        left_out = self.first_row + self.network.unreachable_angle_rows()
        answer = self._run_once(program.replace(rows=program.rows.emptied(left_out)), clock, options)
        if (
            answer is not None
            and answer.status in SOLVED
            and (program.rows.take(left_out).excess(answer.x) > 0).any()
        ):
            return self._run_once(program, clock, options)
        return answer

    def _run_once(self, program: Program, clock: Clock, options: dict[str, object]) -> IpoptAnswer | None:
        clock.check()
        bridge = Bridge(program, clock, substitutes=True)
        if not bridge.consistent:
            return None
        more = 0, program.width - len(self.start)
        start = np.clip(np.pad(self.start, more), program.lower, program.upper)
        sizes = np.pad(self._sizes, more, constant_values=self.network.data.base_mva)

        return run_ipopt(bridge, start, OPTIONS | options, sizes)

    def divided(self, answer: IpoptAnswer) -> FlowSolution:
        of_devices, of_network = np.split(answer.x[: self.program.width], [self.first_column])
        device_duals, network_duals = np.split(answer.row_duals, [self.first_row])
        is_optimal = answer.status in SOLVED
        return FlowSolution(
            of_devices,
            of_network,
            device_duals,
            network_duals,
            answer.term_duals[-1],
            is_optimal,
            answer.message,
        )
