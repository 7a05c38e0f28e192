"""The built-in tables and settings by name, for an editor to complete and for `help` to list.

`make pages` writes this file from the schemas.
"""

from typing import Any

import pandas as pd


class CaseKeywords:
    """The constructor and the attributes of a case. A registered component's tables are further keywords."""

    load: pd.DataFrame
    """The demand that has to be served in each period."""
    thermal: pd.DataFrame
    """The units that can be switched on and off."""
    cost_curves: pd.DataFrame
    """The points of piecewise-linear cost curves."""
    startup_costs: pd.DataFrame
    """Start-up costs that depend on the time off, such as hot, warm and cold starts."""
    trajectories: pd.DataFrame
    """The power of a unit while it starts up or shuts down."""
    configurations: pd.DataFrame
    """Combined-cycle plants."""
    transitions: pd.DataFrame
    """The moves that a plant may make straight from one configuration to another."""
    fuels: pd.DataFrame
    """The fuels that thermal units burn."""
    reservoirs: pd.DataFrame
    """Hydro reservoirs, each with its power plant."""
    inflows: pd.DataFrame
    """The natural inflow to each reservoir."""
    head_curves: pd.DataFrame
    """Water levels as polynomials, for plants whose power depends on the head."""
    production: pd.DataFrame
    """A plant's power as a polynomial in its discharge, volume and spill."""
    past_releases: pd.DataFrame
    """What reservoirs released before period 1."""
    turbines: pd.DataFrame
    """The turbines of a hydro plant, which leave it forbidden zones."""
    future_cost: pd.DataFrame
    """Cuts that value the final volumes, as a long-term hydro model supplies them."""
    candidates: pd.DataFrame
    """The devices that may be built."""
    renewables: pd.DataFrame
    """Wind, solar and other sources that need no commitment."""
    renewable_max: pd.DataFrame
    """The power that each renewable could produce."""
    renewable_min: pd.DataFrame
    """The power that each renewable has to produce."""
    storage: pd.DataFrame
    """Batteries and other stores of energy."""
    demands: pd.DataFrame
    """Price-sensitive loads, which take power only when that is worth their while."""
    links: pd.DataFrame
    """Controllable connections between two buses, such as HVDC cables."""
    markets: pd.DataFrame
    """Markets or neighbours, at which the system can buy and sell at a given price."""
    buses: pd.DataFrame
    """The buses that have no column in `load`, and the zone and AC data of any bus."""
    lines: pd.DataFrame
    """The AC lines and transformers of a DC power flow model."""
    contingencies: pd.DataFrame
    """The line outages that the schedule has to withstand."""
    reserves: pd.DataFrame
    """The reserve requirements."""
    reserve_products: pd.DataFrame
    """Kinds of reserve, such as regulation or 10-minute spinning reserve."""
    reserve_providers: pd.DataFrame
    """Which devices may give which product."""
    constraints: pd.DataFrame
    """Limits on sums of variables, such as emission caps, fuel contracts, interfaces and limits on starts."""
    constraint_terms: pd.DataFrame
    """The terms of each constraint's sum."""
    term_weights: pd.DataFrame
    """Factors that change by period, for the terms of constraints."""
    outages: pd.DataFrame
    """Outages and deratings of units, renewables, reservoirs, stores, links and lines."""
    reliability: pd.DataFrame
    """How often each device fails, and how much maintenance it needs."""
    price_divisors: pd.DataFrame
    """What a result's prices are divided by."""
    scenarios: pd.DataFrame
    """The scenarios of a stochastic commitment."""
    thermal_p_min: pd.DataFrame
    """The `p_min` of `thermal`, by period."""
    thermal_p_max: pd.DataFrame
    """The `p_max` of `thermal`, by period."""
    thermal_cost_fixed: pd.DataFrame
    """The `cost_fixed` of `thermal`, by period."""
    thermal_cost_linear: pd.DataFrame
    """The `cost_linear` of `thermal`, by period."""
    thermal_cost_quadratic: pd.DataFrame
    """The `cost_quadratic` of `thermal`, by period."""
    thermal_startup_cost: pd.DataFrame
    """The `startup_cost` of `thermal`, by period."""
    thermal_startup_limit: pd.DataFrame
    """The `startup_limit` of `thermal`, by period."""
    thermal_shutdown_limit: pd.DataFrame
    """The `shutdown_limit` of `thermal`, by period."""
    thermal_curve_factor: pd.DataFrame
    """The `curve_factor` of `thermal`, by period."""
    thermal_standby: pd.DataFrame
    """The `standby` of `thermal`, by period."""
    thermal_commitment: pd.DataFrame
    """The `commitment` of `thermal`, by period."""
    fuels_price: pd.DataFrame
    """The `price` of `fuels`, by period."""
    reservoirs_volume_max: pd.DataFrame
    """The `volume_max` of `reservoirs`, by period."""
    reservoirs_discharge_max: pd.DataFrame
    """The `discharge_max` of `reservoirs`, by period."""
    reservoirs_p_max: pd.DataFrame
    """The `p_max` of `reservoirs`, by period."""
    reservoirs_volume_min: pd.DataFrame
    """The `volume_min` of `reservoirs`, by period."""
    reservoirs_discharge_min: pd.DataFrame
    """The `discharge_min` of `reservoirs`, by period."""
    reservoirs_pump_max: pd.DataFrame
    """The `pump_max` of `reservoirs`, by period."""
    reservoirs_release_min: pd.DataFrame
    """The `release_min` of `reservoirs`, by period."""
    reservoirs_release_max: pd.DataFrame
    """The `release_max` of `reservoirs`, by period."""
    renewables_cost: pd.DataFrame
    """The `cost` of `renewables`, by period."""
    storage_discharge_max: pd.DataFrame
    """The `discharge_max` of `storage`, by period."""
    storage_energy_max: pd.DataFrame
    """The `energy_max` of `storage`, by period."""
    storage_charge_max: pd.DataFrame
    """The `charge_max` of `storage`, by period."""
    storage_energy_min: pd.DataFrame
    """The `energy_min` of `storage`, by period."""
    storage_charge_efficiency: pd.DataFrame
    """The `charge_efficiency` of `storage`, by period."""
    storage_discharge_efficiency: pd.DataFrame
    """The `discharge_efficiency` of `storage`, by period."""
    storage_loss: pd.DataFrame
    """The `loss` of `storage`, by period."""
    storage_charge_cost: pd.DataFrame
    """The `charge_cost` of `storage`, by period."""
    storage_discharge_cost: pd.DataFrame
    """The `discharge_cost` of `storage`, by period."""
    storage_spill_cost: pd.DataFrame
    """The `spill_cost` of `storage`, by period."""
    storage_inflow: pd.DataFrame
    """The `inflow` of `storage`, by period."""
    demands_power_max: pd.DataFrame
    """The `power_max` of `demands`, by period."""
    demands_value: pd.DataFrame
    """The `value` of `demands`, by period."""
    links_flow_max: pd.DataFrame
    """The `flow_max` of `links`, by period."""
    links_flow_min: pd.DataFrame
    """The `flow_min` of `links`, by period."""
    links_efficiency: pd.DataFrame
    """The `efficiency` of `links`, by period."""
    links_cost: pd.DataFrame
    """The `cost` of `links`, by period."""
    markets_buy_max: pd.DataFrame
    """The `buy_max` of `markets`, by period."""
    markets_sell_max: pd.DataFrame
    """The `sell_max` of `markets`, by period."""
    markets_price: pd.DataFrame
    """The `price` of `markets`, by period."""
    buses_reactive_load: pd.DataFrame
    """The `reactive_load` of `buses`, by period."""
    lines_capacity: pd.DataFrame
    """The `capacity` of `lines`, by period."""
    lines_emergency_capacity: pd.DataFrame
    """The `emergency_capacity` of `lines`, by period."""
    constraints_lower: pd.DataFrame
    """The `lower` of `constraints`, by period."""
    constraints_upper: pd.DataFrame
    """The `upper` of `constraints`, by period."""
    name: str
    """A label for the case, which plots and reports show."""
    currency: str
    """A label for the case's money, such as EUR."""
    period_hours: float
    """The length of a period in hours, which these pages call `dt`."""
    base_mva: float
    """The base power of the lines' per-unit reactances and resistances."""
    loss_price: float
    """The cost of a MWh that is lost in the lines."""
    shed_price: float | None
    """The cost of a MWh of load that is not served, known as the value of lost load (VoLL)."""
    surplus_price: float | None
    """The cost of a MWh of over-generation that is dumped, at any bus."""
    n_minus_1: bool
    """Whether the loss of each single line is a contingency."""
    reserve_hours: float | None
    """For how many hours a reservoir or a store has to be able to sustain the reserve that it gives."""
    count_transit: bool
    """Whether water that is still travelling after the last period earns the `water_value` of the reservoir
    that it is bound for."""
    convexify: bool
    """Whether a cost curve that is not convex is replaced by its lower convex hull, with a warning."""
    co2_price: float
    """The cost of each tonne of CO2 that the units emit."""
    risk_weight: float
    """With scenarios, the weight of the conditional value at risk (CVaR) in the objective, from 0 to 1."""
    risk_share: float
    """The share of the probability, taken from the dearest scenarios, whose mean cost is the CVaR."""
    shared_commitment: bool
    """Whether the scenarios share one commitment."""
    losses: bool
    """Whether each line withdraws its losses, half of them at each end."""

    def __init__(
        self,
        *,
        load: pd.DataFrame,
        thermal: Any = None,
        cost_curves: Any = None,
        startup_costs: Any = None,
        trajectories: Any = None,
        configurations: Any = None,
        transitions: Any = None,
        fuels: Any = None,
        reservoirs: Any = None,
        inflows: Any = None,
        head_curves: Any = None,
        production: Any = None,
        past_releases: Any = None,
        turbines: Any = None,
        future_cost: Any = None,
        candidates: Any = None,
        renewables: Any = None,
        renewable_max: Any = None,
        renewable_min: Any = None,
        storage: Any = None,
        demands: Any = None,
        links: Any = None,
        markets: Any = None,
        buses: Any = None,
        lines: Any = None,
        contingencies: Any = None,
        reserves: Any = None,
        reserve_products: Any = None,
        reserve_providers: Any = None,
        constraints: Any = None,
        constraint_terms: Any = None,
        term_weights: Any = None,
        outages: Any = None,
        reliability: Any = None,
        price_divisors: Any = None,
        scenarios: Any = None,
        thermal_p_min: Any = None,
        thermal_p_max: Any = None,
        thermal_cost_fixed: Any = None,
        thermal_cost_linear: Any = None,
        thermal_cost_quadratic: Any = None,
        thermal_startup_cost: Any = None,
        thermal_startup_limit: Any = None,
        thermal_shutdown_limit: Any = None,
        thermal_curve_factor: Any = None,
        thermal_standby: Any = None,
        thermal_commitment: Any = None,
        fuels_price: Any = None,
        reservoirs_volume_max: Any = None,
        reservoirs_discharge_max: Any = None,
        reservoirs_p_max: Any = None,
        reservoirs_volume_min: Any = None,
        reservoirs_discharge_min: Any = None,
        reservoirs_pump_max: Any = None,
        reservoirs_release_min: Any = None,
        reservoirs_release_max: Any = None,
        renewables_cost: Any = None,
        storage_discharge_max: Any = None,
        storage_energy_max: Any = None,
        storage_charge_max: Any = None,
        storage_energy_min: Any = None,
        storage_charge_efficiency: Any = None,
        storage_discharge_efficiency: Any = None,
        storage_loss: Any = None,
        storage_charge_cost: Any = None,
        storage_discharge_cost: Any = None,
        storage_spill_cost: Any = None,
        storage_inflow: Any = None,
        demands_power_max: Any = None,
        demands_value: Any = None,
        links_flow_max: Any = None,
        links_flow_min: Any = None,
        links_efficiency: Any = None,
        links_cost: Any = None,
        markets_buy_max: Any = None,
        markets_sell_max: Any = None,
        markets_price: Any = None,
        buses_reactive_load: Any = None,
        lines_capacity: Any = None,
        lines_emergency_capacity: Any = None,
        constraints_lower: Any = None,
        constraints_upper: Any = None,
        name: str | None = None,
        currency: str | None = None,
        period_hours: float | None = None,
        base_mva: float | None = None,
        loss_price: float | None = None,
        shed_price: float | None = None,
        surplus_price: float | None = None,
        n_minus_1: bool | None = None,
        reserve_hours: float | None = None,
        count_transit: bool | None = None,
        convexify: bool | None = None,
        co2_price: float | None = None,
        risk_weight: float | None = None,
        risk_share: float | None = None,
        shared_commitment: bool | None = None,
        losses: bool | None = None,
        format: int | None = None,
        **more_tables: Any,
    ) -> None:
        named = {name: value for name, value in locals().items() if value is not None}
        del named["self"], named["more_tables"]
        self._read(named | more_tables)

    def _read(self, given: dict[str, Any]) -> None:
        raise NotImplementedError
