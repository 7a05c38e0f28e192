"""The tables and settings of a case: each column's kind, unit, default and range."""

import math
from dataclasses import dataclass
from typing import Literal

FORMAT = 1
SYSTEM_BUS = "system"


@dataclass(frozen=True)
class Column:
    """One column. A default of NaN stays blank: it is derived from other columns, or means no limit."""

    name: str
    unit: str = ""  # "$" stands for the case's currency
    default: float = math.nan
    required: bool = False
    signed: bool = False
    kind: Literal["number", "text", "flag"] = "number"


@dataclass(frozen=True)
class Records:
    """A table with fixed columns, of which the first is its key."""

    columns: tuple[Column, ...]

    @property
    def key(self) -> str:
        return self.columns[0].name

    @property
    def is_named(self) -> bool:
        """Each row is one device, as opposed to one of several points or terms of a device."""
        return self.key == "name"


@dataclass(frozen=True)
class Series:
    """A table with a row for each period. `value` describes all its other columns."""

    value: Column
    of: str = ""  # the table whose names head the columns


def _text(name: str, required: bool = True) -> Column:
    return Column(name, kind="text", required=required)


RECORDS = {
    "thermal": Records(
        (
            _text("name"),
            Column("p_min", "MW", required=True),
            Column("p_max", "MW", required=True),
            _text("bus", required=False),
            Column("cost_fixed", "$/h", 0, signed=True),
            Column("cost_linear", "$/MWh", 0, signed=True),
            Column("cost_quadratic", "$/MW2h", 0),
            Column("startup_cost", "$", 0),
            Column("shutdown_cost", "$", 0),
            Column("min_up", "h"),
            Column("min_down", "h"),
            Column("initial_hours", "h", signed=True),
            Column("initial_power", "MW"),
            Column("ramp_up", "MW/h"),
            Column("ramp_down", "MW/h"),
            Column("startup_limit", "MW"),
            Column("shutdown_limit", "MW"),
            Column("reserve_up_max", "MW"),
            Column("reserve_down_max", "MW"),
            Column("must_run", kind="flag"),
        )
    ),
    "cost_curves": Records(
        (
            _text("unit"),
            Column("power", "MW", required=True),
            Column("cost", "$/h", required=True, signed=True),
        )
    ),
    "startup_costs": Records(
        (_text("unit"), Column("hours_off", "h", required=True), Column("cost", "$", required=True))
    ),
    "renewables": Records(
        (_text("name"), _text("bus", required=False), Column("cost", "$/MWh", 0, signed=True))
    ),
    "buses": Records((_text("name"),)),
    "lines": Records(
        (
            _text("name"),
            _text("from_bus"),
            _text("to_bus"),
            Column("reactance", "p.u.", required=True, signed=True),
            Column("resistance", "p.u.", 0),
            Column("capacity", "MW"),
        )
    ),
    "reservoirs": Records(
        (
            _text("name"),
            Column("volume_max", "hm3", required=True),
            Column("volume_initial", "hm3", required=True),
            Column("discharge_max", "m3/s", required=True),
            Column("p_max", "MW", required=True),
            _text("bus", required=False),
            _text("downstream", required=False),
            Column("delay", "h", 0),
            Column("volume_min", "hm3", 0),
            Column("volume_final", "hm3"),
            Column("discharge_min", "m3/s", 0),
            Column("spill_max", "m3/s"),
            Column("initial_release", "m3/s", 0),
            Column("water_value", "$/hm3", signed=True),
            Column("productivity", "MW/(m3/s)", 0),
            Column("head_loss", "m", 0),
            Column("pump_max", "m3/s", 0),
            Column("pump_power", "MW/(m3/s)", 0),
        )
    ),
    "head_curves": Records(
        (_text("reservoir"), _text("curve"), *(Column(f"c{i}", "m", 0, signed=True) for i in range(5)))
    ),
    "production": Records(
        (
            _text("reservoir"),
            Column("coefficient", required=True, signed=True),
            Column("discharge_exponent", default=0),
            Column("volume_exponent", default=0),
            Column("spill_exponent", default=0),
        )
    ),
}

SERIES = {
    "load": Series(Column("load", "MW", required=True, signed=True)),
    "reserves": Series(Column("reserve", "MW", 0)),
    "renewable_max": Series(Column("power", "MW", required=True), of="renewables"),
    "renewable_min": Series(Column("power", "MW", 0), of="renewables"),
    "inflows": Series(Column("inflow", "m3/s", 0, signed=True), of="reservoirs"),
}

TABLES = (*SERIES, *RECORDS)
RESERVES = ("up", "down")
CURVES = ("forebay", "tailrace")
EXPONENTS = ("discharge_exponent", "volume_exponent", "spill_exponent")
SETTINGS = ("name", "currency", "period_hours", "base_mva", "loss_price", "shed_price")
