"""Reservoirs and their plants as a component."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from guc_pyomo.components import limits
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.hydro.checks import EXPONENTS, check_reservoirs, warn_of_free_energy
from guc_pyomo.components.hydro.curves import warn_of_curves
from guc_pyomo.components.hydro.levels import RESERVOIRS
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR, has_water_value, plants_of, sustained_reserve
from guc_pyomo.components.levels import LevelKind, carry_levels, set_final_shortfall, window_levels
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.network.ac_columns import reactive_limits
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.reserves.products import products_of
from guc_pyomo.components.rules import modes_of, otherwise, rows_of
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.long import texts, wide_array
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import BUS, NAME, Column, Output, Records, Schema, Series, reference
from guc_pyomo.tables.wording import periods_text, some
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.hydro import check_hydro

_NOTICEABLE = 1e-3  # MW or m3/s
_WOULD = {
    "final_volume": "end {} hm3 below its final volume",
    "least_release": "lack the water for release_min, by {} m3/s",
    "most_release": "have to exceed release_max by {} m3/s",
    "one_mode": "have to pump and turbine at once, by {} m3/s",
}


class Hydro(Component):
    name = "hydro"
    device = "reservoir"
    table = "reservoirs"
    family = "hydro"
    columns = (
        Column("volume_max", "hm3", required=True, by_period=True),
        Column("volume_initial", "hm3", required=True),
        Column("discharge_max", "m3/s", required=True, by_period=True),
        Column("p_max", "MW", required=True, by_period=True),
        BUS,
        reference("downstream", "reservoirs", required=False),
        Column("delay", "h", 0),
        Column("volume_min", "hm3", 0, by_period=True),
        Column("volume_final", "hm3"),
        Column("discharge_min", "m3/s", 0, by_period=True),
        Column("spill_max", "m3/s"),
        Column("initial_release", "m3/s", 0),
        Column("water_value", "$/hm3", signed=True),
        Column("productivity", "MW/(m3/s)", 0),
        Column("head_loss", "m", 0),
        Column("pump_max", "m3/s", 0, by_period=True),
        Column("pump_power", "MW/(m3/s)", 0),
        Column("release_min", "m3/s", 0, by_period=True, since=2),
        Column("release_max", "m3/s", by_period=True, since=2),
        Column("reserve_up_max", "MW", since=2),
        Column("reserve_down_max", "MW", since=2),
        Column("simultaneous", default=1, kind="flag", since=2),
        Column("volume_final_price", "$/hm3", since=4),
    )
    variables = ("volume", "discharge", "spill", "pump", "power")
    injection: ClassVar[Mapping[str, float]] = {"power": 1}
    has_outages = offers_reserve = always = True
    since = 1
    colour = "#56b4e9"

    def tables(self) -> dict[str, Schema]:
        plant = reference("reservoir", self.table)
        curve = reference("curve"), *(Column(f"c{i}", "m", 0, signed=True) for i in range(5))
        term = (
            Column("coefficient", required=True, signed=True),
            *(Column(name, default=0) for name in EXPONENTS),
        )
        release = Column("periods_before", required=True), Column("release", "m3/s", required=True)
        return {
            self.table: self.records(NAME, *self.columns, *reactive_limits()),
            "inflows": Series(Column("inflow", "m3/s", 0, signed=True), of=self.table, since=1),
            "head_curves": Records((plant, *curve), since=1),
            "production": Records((plant, *term), since=1),
            "past_releases": Records((plant, *release)),
        }

    def check_tables(self, reading: Reading) -> None:
        check_reservoirs(reading)

    def warn_of_case(self, case: CaseData, found: Findings) -> None:
        if case.has("head_curves") or case.has("production"):
            warn_of_curves(case, found)
        if case.has(self.table):
            warn_of_free_energy(case, found)

    def capacity(self, case: CaseData) -> float:
        return float(case.reservoirs["p_max"].sum())

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        return case.values(self.table, "volume_min"), case.values(self.table, "volume_max")

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from guc_pyomo.components.hydro.block import add_hydro, down_reserve, up_reserve

        plants = plants_of(case)
        add_hydro(model, model.periods, plants)
        for plant in plants:
            block = model.hydro[plant.name]
            system.inject(plant.bus, block.power)
            if plant.pump_power:
                system.inject(plant.bus, block.pump, -plant.pump_power)
            for direction, caps in (("up", up_reserve), ("down", down_reserve)):
                system.offer_reserve(
                    self.table, plant.name, direction, partial(caps, block, plant, case.reserve_hours)
                )

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        return [
            Parameter(block.inflow, case.inflows[name].to_numpy(dtype=float), "inflows", [name])
            for name, block in model.hydro.items()
        ]

    def levels(self) -> LevelKind:
        return RESERVOIRS

    def complete(self, model: Any) -> None:
        for block in model.hydro.values():
            set_final_shortfall(block, block.volume, block.volume_final)

    def modes(self, model: Any) -> list[tuple[Any, Any, Any]]:
        return modes_of(model.component("hydro"), ("pumping", "pump", "discharge"))

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name, block in model.hydro.items():
            lake = f"reservoir {literal(name)}"
            volume = (
                f"{lake} would fall {{}} hm3 below volume_min",
                f"{lake} would rise {{}} hm3 above volume_max",
            )
            discharge = f"{lake} lacks the water for discharge_min, by {{}} m3/s"
            spill = f"{lake} would have to exceed spill_max by {{}} m3/s"
            yield from limits.bounds(block.volume, limits.WATER, *volume)
            yield from limits.bounds(block.discharge, limits.WATER, discharge, "", hard=(0.0, None))
            yield from limits.bounds(block.spill, limits.WATER, "", spill)
            for constraint, deed in _WOULD.items():
                yield from limits.rows(block, constraint, limits.WATER, f"{lake} would {deed}")

    def outputs(self) -> dict[str, Output]:
        return super().outputs() | {
            "water_values": Output({"period": int, "reservoir": str, "water_value": float})
        }

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        model = solution.model
        rows = [
            row for block in model.hydro.values() for row in rows_of(block, "water_balance", model.periods)
        ]
        values = 0.0 - solution.duals(rows) / (HM3_PER_HOUR * case.period_hours)
        return {"water_values": self.long(case, water_value=values)}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_hydro(case, audit)

    def warnings(self, case: CaseData, result: ResultData) -> list[str]:
        hydro = result.hydro
        both = hydro[(hydro["pump"] > _NOTICEABLE) & (hydro["discharge"] > _NOTICEABLE)]
        at_once = [
            f"reservoir {quoted(name)} pumps and turbines at once in {periods_text(rows['period'])}; "
            "to forbid that, set simultaneous to no in reservoirs"
            for name, rows in both.groupby("reservoir", sort=False)
        ]
        return at_once + (
            list(_dry_reserves(case, result)) if len(hydro) and case.reserve_hours is None else []
        )

    def _final_volumes(self, case: CaseData) -> np.ndarray:
        """NaN where only volume_min holds."""
        initial, final = (case.column(self.table, c) for c in ("volume_initial", "volume_final"))
        return otherwise(final, np.where(has_water_value(case), np.nan, initial))

    def window(self, case: CaseData, first: int, last: int) -> Frames:
        ends = case.column(self.table, "volume_initial"), self._final_volumes(case)
        return window_levels(case, self.table, "volume", ends, first, last)

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        volume, discharge, spill = (
            wide_array(result.hydro, self.key, case.reservoirs.index, name, period)
            for name in self.variables[:3]
        )
        levels = carry_levels(case, self.table, "volume", volume[:, -1], self._final_volumes(case), period)
        return levels | {"past_releases": _in_transit(case, np.maximum(discharge + spill, 0))}


def _in_transit(case: CaseData, release: np.ndarray) -> pd.DataFrame:
    """The past releases that have not all arrived after those in `release` [plant, period]."""
    plants = case.reservoirs
    period = release.shape[1]
    delay = np.where(plants["downstream"] != "", np.ceil(plants["delay"] / case.period_hours), 0)
    plant, back = np.nonzero(np.arange(period) < delay[:, None])
    recent = {
        "reservoir": texts(plants.index, plant),
        "periods_before": back + 1,
        "release": release[plant, -1 - back],
    }
    earlier = case.past_releases.assign(
        periods_before=case.past_releases["periods_before"].astype(int) + period
    )
    travelling = earlier["periods_before"] <= delay[plants.index.get_indexer(pd.Index(earlier["reservoir"]))]
    return pd.concat([pd.DataFrame(recent), earlier[travelling]], ignore_index=True)


def _dry_reserves(case: CaseData, result: ResultData) -> Iterator[str]:
    """The up products that would be short if each plant gave only what its water sustains for one period."""
    products = [product for product in products_of(case) if product.direction == "up"]
    awards = result.reserve_awards[result.reserve_awards["product"].isin([p.name for p in products])]
    if awards.empty or not any(any(product.required) for product in products):
        return
    names = case.reservoirs.index
    periods = case.n_periods
    sustained = sustained_reserve(case, wide_array(result.hydro, "reservoir", names, "volume", periods))

    def by_plant(rows: pd.DataFrame) -> np.ndarray:
        rows = rows[rows["table"] == "reservoirs"]
        total = np.zeros_like(sustained)
        np.add.at(total, (names.get_indexer(pd.Index(rows["device"])), rows["period"] - 1), rows["reserve"])
        return total

    for product in products:
        own = awards[awards["product"].isin(product.met_by)]
        given = pd.concat(
            [
                own,
                result.shortfalls[result.shortfalls["product"] == product.name].rename(
                    columns={"shortfall": "reserve"}
                ),
            ]
        )
        dry = np.maximum(by_plant(own) - sustained, 0)
        spare = np.bincount(given["period"] - 1, given["reserve"], periods) - product.required
        if (short := dry.sum(axis=0) > np.maximum(spare, 0) + _NOTICEABLE).any():
            plants = some([quoted(name) for name in names[dry[:, short].any(axis=1)]])
            yield (
                f"in {periods_text(np.flatnonzero(short) + 1)} the {product.name} reserve is met only "
                f"with water that is not in {plants}; set reserve_hours to count only what can be sustained"
            )
