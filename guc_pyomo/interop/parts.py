"""A case that is put together from several lists of devices, and from limits on sums of their variables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.case.schema import schemas
from guc_pyomo.interop.drafting import Devices, TableBuilder, as_cells, varies
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.schema import Records
from guc_pyomo.tables.spelling import fold

_HEADERS_OF_SERIES = ("period", "scenario")

Factor = float | np.ndarray
"""One number, or one for each period."""


class SumTerm(NamedTuple):
    table: str
    variable: str
    device: str
    weight: Factor


@dataclass(frozen=True)
class Sum:
    """In each period, a weighted sum of the case's variables, plus a constant."""

    terms: tuple[SumTerm, ...] = ()
    constant: Factor = 0.0

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(self.terms + other.terms, self.constant + other.constant)

    def __sub__(self, other: "Sum") -> "Sum":
        return self + other * -1.0

    def __mul__(self, factor: Factor) -> "Sum":
        terms = tuple(term._replace(weight=term.weight * factor) for term in self.terms)
        return Sum(terms, self.constant * factor)


def variable(table: str, name: str, device: str) -> Sum:
    """A blank device stands for one that was left out, whose variables are 0."""
    return Sum((SumTerm(table, name, device, 1.0),) if device else ())


def total(sums: Iterable[Sum]) -> Sum:
    sums = list(sums)
    return Sum(tuple(term for each in sums for term in each.terms), sum(each.constant for each in sums))


class _Piece(NamedTuple):
    source: str
    names: list[str]
    columns: dict[str, np.ndarray]


class CaseParts:
    """Nothing reaches the draft until `finish` is called."""

    def __init__(self, tables: TableBuilder, period_hours: float) -> None:
        self.tables = tables
        self.dt = period_hours
        self.n_periods = len(tables.periods)
        self._pieces = defaultdict[str, list[_Piece]](list)
        self._taken = defaultdict[str, set[str]](set)
        self._taken["renewables"].update(_HEADERS_OF_SERIES)
        self._terms: list[tuple[Any, ...]] = []
        self._weights: dict[bytes, tuple[str, np.ndarray]] = {}
        self._injections = defaultdict[str, list[tuple[Sum, float]]](list)

    def add(
        self,
        table: str,
        devices: Devices,
        columns: Mapping[str, Any],
        keep: np.ndarray | None = None,
        suffix: str = "2",
    ) -> list[str]:
        """Add the devices that `keep` picks. Each column is [device] or [device, period].

        Returns the name of each device in the case, which is blank if it was not kept. A name that an earlier
        list has taken gets the suffix. Renewables state their series in the columns `least` and `most`.
        """
        keep = np.ones(len(devices.names), dtype=bool) if keep is None else keep
        names = [""] * len(keep)
        if table == "renewables":
            is_header = np.array([fold(name) in _HEADERS_OF_SERIES for name in devices.names], dtype=bool)
            devices.warn(
                keep & is_header, f'a series has a column of this name, so " {suffix}" is added to it'
            )
        taken = self._taken[table]
        for i in np.flatnonzero(keep).tolist():
            names[i] = devices.names[i]
            while fold(names[i]) in taken:
                names[i] += f" {suffix}"
        taken.update(map(fold, names))
        kept = {column: as_cells(values)[keep] for column, values in columns.items()}
        if keep.any() or not self._pieces[table]:
            self._pieces[table].append(_Piece(devices.source, [*filter(None, names)], kept))
        return names

    def limit(
        self,
        source: str,
        name: str,
        amount: Sum,
        lower: Factor = np.nan,
        upper: Factor = np.nan,
        *,
        in_total: bool = False,
        price: float = np.nan,
    ) -> str:
        """Limit a sum in each period or, `in_total`, its sum over the periods. NaN and inf are no limit.

        Returns the name of the constraint, which is blank if there is nothing to limit.
        """
        constant = np.broadcast_to(amount.constant, self.n_periods)
        sides = {
            side: np.where(np.isfinite(limit), limit, np.nan)[None]
            - (constant.sum() if in_total else constant)
            for side, limit in (("lower", lower), ("upper", upper))
        }
        sides = {side: np.broadcast_to(limits, (1, self.n_periods)) for side, limits in sides.items()}
        if not amount.terms and ((sides["lower"] > 1e-9).any() or (sides["upper"] < -1e-9).any()):
            cause = f"{quoted(name)} cannot be met, since it covers no device; it is left out"
            self.tables.draft.found.warn(source, cause)
        if not amount.terms or all(np.isnan(limits).all() for limits in sides.values()):
            return ""
        columns = sides | {"hours": ["all" if in_total else ""], "price": [float(price)]}
        (name,) = self.add("constraints", Devices(self.tables.draft, source, [name]), columns)
        for term in amount.terms:  # a block multiplies each rate by the period's hours
            self._terms.append((name, *term[:3], *self._factors(term.weight / (self.dt if in_total else 1))))
        return name

    def _factors(self, weight: Factor) -> tuple[float, str]:
        """A coefficient, and the column of `term_weights` that it needs, if any."""
        weights = np.atleast_1d(weight).astype(float)
        if (weights == weights[0]).all():
            return float(weights[0]), ""
        largest = float(weights[np.abs(weights).argmax()])
        shape = weights / largest + 0.0
        return largest, self._weights.setdefault(
            shape.tobytes(), (f"weights {len(self._weights) + 1}", shape)
        )[0]

    def inject(self, bus: str, power: Sum, most: float) -> None:
        """Let power that follows other variables enter a bus. Its size is never above `most`."""
        if any(np.any(term.weight) for term in power.terms):
            self._injections[bus].append((power, most))

    def finish(self, source: str) -> None:
        for bus, injections in self._injections.items():
            self._add_exchange(source, bus, total(p for p, _ in injections), sum(m for _, m in injections))
        for table, pieces in self._pieces.items():
            self._write(table, [piece for piece in pieces if piece.names] or pieces[:1])
        header = ("constraint", "table", "variable", "device", "coefficient", "weights")
        self.tables.records("constraint_terms", source, header, self._terms)
        if self._weights:
            names, shapes = zip(*self._weights.values(), strict=True)
            self.tables.series("term_weights", source, names, np.array(shapes))

    def _add_exchange(self, source: str, bus: str, power: Sum, most: float) -> None:
        """A market with no price, which a constraint ties to that power."""
        columns = {
            "bus": [bus],
            "category": ["conversion"],
            "buy_max": [float(most)],
            "sell_max": [float(most)],
        }
        (name,) = self.add("markets", Devices(self.tables.draft, source, [f"conversion at {bus}"]), columns)
        net = variable("markets", "bought", name) - variable("markets", "sold", name)
        self.limit(source, name, power - net, 0.0, 0.0)

    def _write(self, table: str, pieces: Sequence[_Piece]) -> None:
        source = " and ".join(dict.fromkeys(piece.source for piece in pieces))
        devices = Devices(self.tables.draft, source, [name for piece in pieces for name in piece.names])
        names = dict.fromkeys(column for piece in pieces for column in piece.columns)
        columns = {column: _joined(pieces, column, self.n_periods) for column in names}
        schema = schemas()[table]
        assert isinstance(schema, Records)
        for column in (column for column in schema.only_by_period if column.name in columns):
            values = columns.pop(column.name)
            rows = np.flatnonzero((~np.isnan(values) & (values != column.default)).any(axis=1))
            listed = [devices.names[row] for row in rows.tolist()]
            self.tables.series(f"{table}.{column.name}", f"{source}, {column.name}", listed, values[rows])
        if table == "renewables":
            self.tables.renewables(devices, columns.pop("least"), columns.pop("most"), columns)
        elif table == "constraints":
            self._write_limits(devices, columns)
        else:
            # The table's own p_min may not exceed these limits. That of each period may.
            switches = [columns[name] for name in ("startup_limit", "shutdown_limit") if name in columns]
            firsts = [limit[:, 0] if limit.ndim > 1 else limit for limit in switches]
            takes_in = {"p_min": np.fmin.reduce(firsts)} if firsts else None
            self.tables.devices(table, devices, columns, takes_in=takes_in)

    def _write_limits(self, devices: Devices, columns: dict[str, np.ndarray]) -> None:
        """A blank by period stands for the table's own limit, so a limit that changes has none there."""
        for side in ("lower", "upper"):
            values = columns[side]
            rows = np.flatnonzero(varies(values))
            columns[side] = np.where(varies(values), np.nan, values[:, 0])
            names = [devices.names[row] for row in rows.tolist()]
            self.tables.series(f"constraints.{side}", f"{devices.source}, {side}", names, values[rows])
        self.tables.devices("constraints", devices, columns)


def _joined(pieces: Sequence[_Piece], column: str, n_periods: int) -> np.ndarray:
    """A column of all the pieces, with blanks for those that lack it."""
    arrays = [piece.columns.get(column, np.full(len(piece.names), np.nan)) for piece in pieces]
    if any(array.ndim == 2 for array in arrays):
        arrays = [a if a.ndim == 2 else np.repeat(a[:, None], n_periods, axis=1) for a in arrays]
    return np.concatenate(arrays)
