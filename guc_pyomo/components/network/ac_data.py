"""A case's AC network as arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from guc_pyomo.components.network.ac_columns import GENERATORS, UNLIMITED
from guc_pyomo.components.network.lines import Lines
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.wording import some

_REQUIRED = {"buses": ("v_min", "v_max"), "thermal": ("q_min", "q_max")}


def check_ac_data(case: CaseData) -> None:
    """Raise a CaseError that names each column which an AC dispatch lacks, and each value that is wrong."""
    if not case.has("lines"):
        raise CaseError("lines: an AC dispatch needs a network, and the case has no line")
    if problems := [*_missing(case), *_contradictions(case)]:
        raise CaseError(problems)


def _missing(case: CaseData) -> Iterator[str]:
    for table, columns in _REQUIRED.items():
        names = pd.Index(case.bus_names if table == "buses" else case.names(table))
        for column in columns:
            values = pd.Series(case.column(table, column), getattr(case, table).index).reindex(names)
            if len(names) and values.isna().all():
                yield f"{table}: an AC dispatch needs the column {column}, which is missing"
            elif values.isna().any():
                blank = some([quoted(name) for name in names[values.isna()]], 3)
                yield f"{table}, column {column}: an AC dispatch needs it, but it is blank for {blank}"


def _contradictions(case: CaseData) -> Iterator[str]:
    ranges = [("buses", "v"), ("lines", "angle"), *((table, "q") for table in ("buses", *GENERATORS))]
    faults = [
        (
            table,
            f"{x}_min",
            case.column(table, f"{x}_min") > case.column(table, f"{x}_max"),
            f"is above {x}_max",
        )
        for table, x in ranges
    ]
    resistance = otherwise(case.column("lines", "ac_resistance"), case.column("lines", "resistance"))
    has_no_impedance = (case.column("lines", "ac_reactance") == 0) & (resistance == 0)
    faults += [
        ("buses", "v_min", case.column("buses", "v_min") < 0, "is below 0"),
        ("buses", "v_min", case.column("buses", "v_min") > 2, "is too high; give it per unit, such as 0.95"),
        ("buses", "v_max", case.column("buses", "v_max") <= 0, "has to be above 0"),
        ("lines", "tap", case.column("lines", "tap") <= 0, "has to be above 0, and is 1 for no transformer"),
        ("lines", "ac_reactance", has_no_impedance, "is 0, and so is the resistance; give a small value"),
    ]
    for table, column, is_wrong, cause in faults:
        for row in np.flatnonzero(is_wrong).tolist():
            where = f"{table}, row {quoted(case.names(table)[row])}, column {column}"
            yield f"{where}: {case.column(table, column)[row]:.10g} {cause}"


def doubts(case: CaseData) -> Iterator[str]:
    """Yield a warning for whatever an AC dispatch of the case may take otherwise than it was meant."""
    if case.n_minus_1 or case.has("contingencies"):
        yield "an AC dispatch keeps the limits of the intact network, and secures no contingency"
    shunts = case.column("buses", "shunt_conductance")
    least_load = case.bus_load.min()[case.names("buses")].to_numpy()
    is_beyond = np.isnan(case.column("buses", "shunt_in_load")) & (shunts > 0) & (least_load == 0)
    if names := [quoted(name) for name in case.buses.index[is_beyond]]:
        yield (
            f"buses: the shunt_conductance of {some(names, 3)} is taken to be a part of the load, but "
            "there is no load; set shunt_in_load to 0"
        )


def _limits(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) >= UNLIMITED, np.copysign(np.inf, values), values)


class Generator(NamedTuple):
    table: str
    name: str
    bus: str
    q_min: float
    q_max: float
    is_available: np.ndarray
    """[period]: false during an outage."""


class AcNetwork:
    """Arrays are by bus or by line, and then by period if they can change."""

    def __init__(self, case: CaseData) -> None:
        check_ac_data(case)
        self.lines = Lines(case)
        self.base_mva = case.base_mva
        order = case.buses.index.get_indexer(pd.Index(case.bus_names))

        def of_buses(column: str) -> np.ndarray:
            return case.column("buses", column)[order]

        self.v_min = of_buses("v_min")
        self.v_max = of_buses("v_max")
        self.q_min = _limits(of_buses("q_min"))
        self.q_max = _limits(of_buses("q_max"))
        self.shunt_conductance = of_buses("shunt_conductance")
        self.shunt_susceptance = of_buses("shunt_susceptance")
        self.reactive_per_mw = of_buses("reactive_per_mw")
        self.stated_load = case.bus_load.to_numpy(dtype=float).T
        self.load = self.stated_load - otherwise(of_buses("shunt_in_load"), self.shunt_conductance)[:, None]
        """The load without the part that stands for the shunt."""
        self.reactive_load = case.values("buses", "reactive_load")[order]
        self.reactive_load += self.reactive_per_mw[:, None] * self.load

        self.tap = case.column("lines", "tap")
        resistance = otherwise(case.column("lines", "ac_resistance"), case.column("lines", "resistance"))
        reactance = otherwise(case.column("lines", "ac_reactance"), self.lines.reactance / self.tap)
        self.admittance = 1 / (resistance + 1j * reactance)
        self.charging = case.column("lines", "charging")
        self.shift = np.radians(case.column("lines", "phase_shift"))
        self.angle_min = np.radians(otherwise(case.column("lines", "angle_min"), -np.inf))
        self.angle_max = np.radians(otherwise(case.column("lines", "angle_max"), np.inf))

        self.generators = [
            Generator(table, *row)
            for table in GENERATORS
            if case.has(table)
            for row in zip(
                case.names(table),
                case.column(table, "bus").tolist(),
                _limits(case.column(table, "q_min")).tolist(),
                _limits(case.column(table, "q_max")).tolist(),
                case.available(table) > 0,
                strict=True,
            )
        ]

    def at_no_load(self) -> tuple[np.ndarray, np.ndarray]:
        """Return [bus] twice: voltages and angles at which the lines carry little, to start a solve from.

        A flat start would drive vast flows through the transformers that have a tap or a phase shift.
        """
        from scipy.sparse.linalg import splu

        count = len(self.tap)
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), self.lines.ends.ravel())
        across = sparse.csc_array(entries, (count, len(self.v_min)))
        weighted = across.T * np.abs(self.admittance)
        laplacian = sparse.csc_array(weighted @ across)
        identity = sparse.eye_array(len(self.v_min), format="csc")
        angles = splu(laplacian + 1e-6 * identity).solve(weighted @ self.shift)
        flat = np.log(np.clip(1.0, self.v_min, self.v_max))
        voltages = np.exp(splu(laplacian + identity).solve(weighted @ np.log(self.tap) + flat))
        return np.clip(voltages, self.v_min, self.v_max), angles
