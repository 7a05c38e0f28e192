"""The built-in fields and tables by name, for an editor to complete and for `help` to list.

`make pages` writes this file from the fields of `Result`.
"""

from typing import Any


class ResultKeywords:
    """The constructor of a result. A registered component's tables are further keywords."""

    __slots__ = ()

    def __init__(
        self,
        *,
        status: str,
        cost: Any = ...,
        lower_bound: Any = ...,
        method: Any = ...,
        seconds: Any = ...,
        message: Any = ...,
        name: Any = ...,
        currency: Any = ...,
        period_hours: Any = ...,
        edited: Any = ...,
        thermal: Any = ...,
        renewables: Any = ...,
        hydro: Any = ...,
        lines: Any = ...,
        buses: Any = ...,
        history: Any = ...,
        prices: Any = ...,
        reserve_prices: Any = ...,
        uplift: Any = ...,
        water_values: Any = ...,
        limits: Any = ...,
        multipliers: Any = ...,
        storage: Any = ...,
        links: Any = ...,
        demands: Any = ...,
        reserve_awards: Any = ...,
        shortfalls: Any = ...,
        congestion: Any = ...,
        storage_values: Any = ...,
        link_prices: Any = ...,
        period_limits: Any = ...,
        variables: Any = ...,
        constraints: Any = ...,
        injections: Any = ...,
        costs: Any = ...,
        windows: Any = ...,
        accounts: Any = ...,
        fuel_use: Any = ...,
        constraint_values: Any = ...,
        zones: Any = ...,
        markets: Any = ...,
        scenarios: Any = ...,
        added_costs: Any = ...,
        risk: Any = ...,
        sizes: Any = ...,
        redispatch: Any = ...,
        settlement: Any = ...,
        ac_violations: Any = ...,
        repairs: Any = ...,
        case_values: Any = ...,
        tables: Any = ...,
        warnings: Any = ...,
        day_ahead: Any = ...,
        **more_tables: Any,
    ) -> None:
        named = {name: value for name, value in locals().items() if value is not ...}
        del named["self"], named["more_tables"]
        self._read(**named, **more_tables)

    def _read(self, *, status: str, **given: Any) -> None:
        raise NotImplementedError
