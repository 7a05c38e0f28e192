"""From a case's hydro tables to plants with every default resolved."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import comb, inf, isnan
from typing import Any

import numpy as np

from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData

HM3_PER_HOUR = 0.0036
"""Of a flow of 1 m3/s."""
_BY_PERIOD = (
    "p_max",
    "volume_min",
    "volume_max",
    "discharge_min",
    "discharge_max",
    "release_min",
    "release_max",
    "pump_max",
)

Terms = dict[tuple[int, int, int], float]


@dataclass(frozen=True)
class Plant:
    """A reservoir and its plant, with every default resolved.

    Examples:
        >>> plant = guc.blocks.plants_of(guc.example("three-bus"))[0]
        >>> len(plant.inflow)
        24
    """

    name: str
    bus: str
    downstream: str
    delay: float
    """In periods."""
    hm3_per_flow: float
    """The volume of 1 m3/s over one period."""
    inflow: tuple[float, ...]
    volume_min: float
    volume_max: float
    volume_initial: float
    volume_final: float
    discharge_min: float
    discharge_max: float
    spill_max: float | None
    initial_release: float
    water_value: float
    p_max: float
    pump_max: float
    pump_power: float
    terms: Terms
    """Power is the sum of coefficient x discharge^i volume^j spill^k, keyed by (i, j, k)."""
    release_min: float = 0.0
    release_max: float = inf
    reserve_up_max: float | None = None
    reserve_down_max: float | None = None
    mw_per_flow: float = 0.0
    """What 1 m3/s counts for as reserve."""
    simultaneous: bool = True
    count_transit: bool = False
    past_releases: Mapping[int, float] = field(default_factory=dict)
    """By the number of periods before period 1."""
    by_period: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The limits that differ from the fields above in some period, outages included."""
    volume_final_price: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A plant that release 1 pickled lacks these fields."""
        vars(self).update({"past_releases": {}, "by_period": {}} | state)

    def limit(self, name: str) -> float | tuple[float, ...]:
        return self.by_period.get(name) or getattr(self, name)

    def at(self, name: str, t: int) -> float:
        return self.by_period[name][t - 1] if name in self.by_period else getattr(self, name)

    @property
    def is_linear(self) -> bool:
        return all(sum(exponents) <= 1 for exponents in self.terms)

    def polynomial(self) -> np.ndarray:
        """The terms as an array of coefficients, indexed by their exponents."""
        coefficients = np.zeros(np.max(list(self.terms), axis=0) + 1)
        for exponents, coefficient in self.terms.items():
            coefficients[exponents] = coefficient
        return coefficients


def plants_of(case: CaseData) -> list[Plant]:
    """Resolve every default of a case's reservoirs.

    Args:
        case: The case.

    Returns:
        The plants, for `add_hydro`.

    Examples:
        >>> len(guc.blocks.plants_of(guc.example("three-bus")))
        2
    """
    if not case.has("reservoirs"):
        return []
    static = {name: otherwise(case.column("reservoirs", name), inf) for name in _BY_PERIOD}
    values = {name: otherwise(case.values("reservoirs", name), inf) for name in _BY_PERIOD}
    available = case.available("reservoirs")
    values["p_max"] = np.minimum(values["p_max"], available)
    values["pump_max"][available == 0] = values["discharge_min"][available == 0] = 0.0
    varies = {name: (values[name] != static[name][:, None]).any(axis=1) for name in _BY_PERIOD}
    up, down, simultaneous = (
        case.column("reservoirs", name).tolist()
        for name in ("reserve_up_max", "reserve_down_max", "simultaneous")
    )
    stated, curves, past = (
        _by_plant(case, table) for table in ("production", "head_curves", "past_releases")
    )
    k = mw_per_flow(case).tolist()
    inflows = case.inflows[case.reservoirs.index].to_numpy().T.tolist()
    is_valued = has_water_value(case)
    final_prices = case.column("reservoirs", "volume_final_price").tolist()

    def plant(i: int, row: Any) -> Plant:
        final = values["volume_min"][i, -1] if is_valued[i] else row.volume_initial
        return Plant(
            name=row.Index,
            bus=row.bus if case.has_network else case.bus_names[0],
            downstream=row.downstream,
            delay=round(row.delay / case.period_hours, 9),
            hm3_per_flow=HM3_PER_HOUR * case.period_hours,
            inflow=tuple(inflows[i]),
            volume_initial=float(row.volume_initial),
            volume_final=_given(row.volume_final, float(final)),
            volume_final_price=_given(final_prices[i], None),
            spill_max=_given(row.spill_max, None),
            initial_release=float(row.initial_release),
            water_value=_given(row.water_value, 0.0),
            pump_power=float(row.pump_power),
            terms=_terms(row, stated[row.Index], curves[row.Index]),
            reserve_up_max=_given(up[i], None),
            reserve_down_max=_given(down[i], None),
            mw_per_flow=k[i],
            simultaneous=bool(simultaneous[i]),
            count_transit=case.count_transit,
            past_releases={int(r["periods_before"]): r["release"] for r in past[row.Index]},
            by_period={name: tuple(values[name][i].tolist()) for name in _BY_PERIOD if varies[name][i]},
            **{name: static[name][i].item() for name in _BY_PERIOD},
        )

    return [plant(i, row) for i, row in enumerate(case.reservoirs.itertuples())]


def values_in_cuts(case: CaseData) -> np.ndarray:
    """[cut, reservoir]: what each cut of the future cost credits for a hm3 of the last volume."""
    return case.future_cost.reindex(columns=case.reservoirs.index).fillna(0.0).to_numpy(float)


def has_water_value(case: CaseData) -> np.ndarray:
    """[reservoir]: whether it has a water_value, or a cut of the future cost names it."""
    is_valued = ~np.isnan(case.column("reservoirs", "water_value"))
    if case.has_built_in("future_cost"):
        is_valued |= case.future_cost.reindex(columns=case.reservoirs.index).notna().any().to_numpy()
    return is_valued


def mw_per_flow(case: CaseData) -> np.ndarray:
    """Each plant's productivity or, where its power is not proportional, p_max / discharge_max."""
    p_max, flow, productivity = (
        case.column("reservoirs", c) for c in ("p_max", "discharge_max", "productivity")
    )
    curved = case.reservoirs.index.isin([*case.head_curves["reservoir"], *case.production["reservoir"]])
    return np.where(curved, np.divide(p_max, flow, out=np.zeros(len(flow)), where=flow > 0), productivity)


def _given(value: float, default: Any) -> Any:
    return default if isnan(value) else float(value)


def _by_plant(case: CaseData, table: str) -> dict[str, list[Any]]:
    rows = defaultdict(list)
    for row in getattr(case, table).to_dict("records") if case.has(table) else ():
        rows[row["reservoir"]].append(row)
    return rows


def _terms(row: Any, stated: list[Any], curves: list[Any]) -> Terms:
    terms: Terms = defaultdict(float)
    if stated:
        for term in stated:
            i, j, k = (int(term[f"{name}_exponent"]) for name in ("discharge", "volume", "spill"))
            terms[i, j, k] += term["coefficient"]
    elif curves:
        terms[1, 0, 0] = -row.productivity * row.head_loss
        for curve in curves:
            for n in range(5):
                coefficient = row.productivity * curve[f"c{n}"]
                if curve["curve"] == "forebay":
                    terms[1, n, 0] += coefficient
                    continue
                for k in range(n + 1):  # (discharge + spill)^n
                    terms[1 + n - k, 0, k] -= coefficient * comb(n, k)
    else:
        terms[1, 0, 0] = row.productivity
    return {exponents: float(coefficient) for exponents, coefficient in terms.items() if coefficient}


def sustained_reserve(case: CaseData, volume: np.ndarray) -> np.ndarray:
    """[reservoir, period]: the MW that the water above volume_min could give for one period."""
    water = np.maximum(volume - case.values("reservoirs", "volume_min"), 0)
    return np.asarray(mw_per_flow(case)[:, None] * water / (HM3_PER_HOUR * case.period_hours))
