"""A result, written into the network that its case was read from."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components.registry import registered
from guc_pyomo.interop.parts import Sum
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.network import Translation, translate
from guc_pyomo.interop.pypsa.scenarios import translate_scenarios
from guc_pyomo.interop.pypsa.version import import_pypsa, is_network
from guc_pyomo.results import Result
from guc_pyomo.tables.errors import CaseError, CaseWarning, quoted
from guc_pyomo.tables.schema import SYSTEM_BUS
from guc_pyomo.tables.wording import some

Series = dict[str, dict[str, pd.DataFrame]]
"""By kind of component, and then by PyPSA's name for an output."""


def write_to_pypsa(result: Result, network: Any) -> None:
    """Everything is worked out first, so that a fault leaves the network's results as they were."""
    if not is_network(network):
        raise TypeError(f"to_pypsa needs a pypsa.Network, not {type(network).__name__}")
    if not result.has("buses"):
        raise CaseError(f"the result has no schedule to write; its status is {quoted(result.status)}")
    import_pypsa("to_pypsa")
    if network.has_scenarios:
        _write_scenarios(result, network)
    elif result.has("scenarios"):
        raise CaseError("the result has several scenarios; write one of them, from result.scenario(name)")
    else:
        _write(result, network, translate(network, "PyPSA", expands=_has_sizes(result)))
    network._objective = result.cost
    network._objective_constant = 0.0


def _has_sizes(result: Result) -> bool | None:
    """A result with sizes is of the network before its expansion. Otherwise the network has to tell."""
    return True if result.has("sizes") else None


def _write_scenarios(result: Result, network: Any) -> None:
    """Write each scenario into a copy that has only that one, and then gather the copies' outputs."""
    names = result.scenarios["scenario"].tolist() if result.has("scenarios") else []
    if set(names) != set(map(str, network.scenarios)):
        wanted = some([quoted(name) for name in network.scenarios])
        raise CaseError(f"the network has the scenarios {wanted}, so the result needs just those")
    copies = {}
    for name, own, made in translate_scenarios(network, "PyPSA", expands=_has_sizes(result)):
        _write(result.scenario(name), own, made)
        # PyPSA's prices are the duals of the expected cost, and so include each scenario's weight.
        weight = network.scenario_weightings.at[name, "weight"]
        own.components["buses"].dynamic["marginal_price"] *= weight
        own.components["global_constraints"].static["mu"] *= weight
        copies[name] = own
    for kind in made.assets:
        component = network.components[kind]
        parts = {name: own.components[kind] for name, own in copies.items()}
        status = next(iter(parts.values())).defaults["status"]
        for output in status.index[status.str.startswith("Output")] if len(component.static) else ():
            if output in next(iter(parts.values())).dynamic:
                frames = {name: part.dynamic[output] for name, part in parts.items()}
                component.dynamic[output] = pd.concat(frames, axis=1, names=["scenario", "name"])
            elif output == "mu" or output.endswith("_nom_opt"):
                component.static[output] = pd.concat(
                    {name: part.static[output] for name, part in parts.items()}
                )


def _write(result: Result, network: Any, made: Translation) -> None:
    rows = _snapshot_rows(result, network.snapshots)
    series = _dispatch(result, made, rows, network.snapshots[rows])
    capacities = _capacities(result, made)
    for kind, frames in series.items():
        _set_series(network.components[kind], frames, network.snapshots[rows])
    for kind, values in capacities.items():
        assets = made.assets[kind]
        network.components[kind].static.loc[assets.static.index, f"{assets.size}_opt"] = values
    prices = result.constraint_values.groupby("constraint")["price"].last()
    limits = network.components["global_constraints"].static
    limits["mu"] = [0.0 - prices.get(made.constraints.get(str(name), ""), 0.0) for name in limits.index]


def _capacities(result: Result, made: Translation) -> dict[str, np.ndarray]:
    """By kind of asset: each one's capacity, which is at its size in the result if it is a candidate."""
    sizes = result.sizes.set_index(["table", "device"])["size"].to_dict()
    capacities = {kind: own.numbers(own.size) for kind, own in made.assets.items() if own.size and own.names}
    for (kind, name), candidate in made.candidates.items():
        if candidate not in sizes:
            raise CaseError(f"the result has no size for {quoted(name)}, which is extendable")
        capacities[kind][made.assets[kind].names.index(name)] *= sizes[candidate]
    return capacities


def _snapshot_rows(result: Result, snapshots: pd.Index) -> np.ndarray:
    """The position of each of the result's periods among the snapshots."""
    periods = result.buses.drop_duplicates("period")
    if "time" in periods and isinstance(snapshots, pd.DatetimeIndex):
        rows = snapshots.get_indexer(pd.DatetimeIndex(periods["time"]))
        for time in periods["time"][rows < 0][:1]:
            raise CaseError(f"the result has a period at {time}, but the network has no such snapshot")
        return rows
    if len(periods) != len(snapshots):
        cause = "and without time stamps there is no telling which they are"
        raise CaseError(
            f"the result has {len(periods)} periods for the network's {len(snapshots)} snapshots, {cause}"
        )
    return np.arange(len(snapshots))


def _dispatch(result: Result, made: Translation, rows: np.ndarray, snapshots: pd.Index) -> Series:
    outputs = {component.table: component.output for component in registered()}
    used = set()

    @cache
    def columns(table: str, variable: str) -> dict[str, np.ndarray]:
        wide = result.wide(outputs[table], variable) if result.has(outputs[table]) else pd.DataFrame()
        return dict(zip(wide.columns, wide.to_numpy(dtype=float).T, strict=True))

    def value(amount: Sum) -> np.ndarray:
        values = np.zeros(len(rows)) + (
            amount.constant if np.ndim(amount.constant) == 0 else np.take(amount.constant, rows)
        )
        for table, variable, device, weight in amount.terms:
            if device not in columns(table, variable):
                raise CaseError(
                    f"the result has no {quoted(device)} in {table}; is it that of another network?"
                )
            used.add((table, device))
            values += (weight if np.ndim(weight) == 0 else np.take(weight, rows)) * columns(table, variable)[
                device
            ]
        return values

    def frame(values: dict[str, np.ndarray]) -> pd.DataFrame:
        data = np.array([*values.values()]).reshape(len(values), len(rows)).T + 0.0
        return pd.DataFrame(data, snapshots, pd.Index([*values], name="name"))

    series = {
        kind: {
            output: frame({name: value(s) for name, s in sums.items()}) for output, sums in of_kind.items()
        }
        for kind, of_kind in made.outputs.items()
    }
    for kind in ("generators", "links"):
        series[kind] |= _switches(made.assets[kind], series[kind]["status"])
    loads = made.assets["loads"]
    buses = made.assets["buses"].names
    series["loads"] = {"p": frame(dict(zip(loads.names, loads.series("p_set")[:, rows], strict=True)))}
    prices = result.wide("buses", "price")
    series["buses"] = {
        "p": frame(_injections(made, series, len(rows))),
        "marginal_price": frame(
            {bus: prices[bus if bus in prices else SYSTEM_BUS].to_numpy() for bus in buses}
        ),
    }
    if "loss" in result.lines:
        _add_losses_and_voltages(result, made, series)
    _warn_of_the_rest(result, used)
    return series


def _add_losses_and_voltages(result: Result, made: Translation, series: Series) -> None:
    """Make `p0` and `p1` the flows at a branch's two ends. An AC dispatch adds its further figures."""

    def picked(table: str, column: str, names: list[str], like: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(result.wide(table, column)[names].to_numpy(), like.index, like.columns)

    is_ac = "voltage" in result.buses
    for kind in ("lines", "transformers"):
        own = series[kind]
        lines = [flow.terms[0].device for flow in made.outputs[kind]["p0"].values()]
        half = picked("lines", "loss", lines, own["p0"]) / 2
        own |= {"p0": own["p0"] + half, "p1": own["p1"] + half}
        if is_ac:
            own |= {"q0": picked("lines", "q_from", lines, half), "q1": picked("lines", "q_to", lines, half)}
    if is_ac:
        own = series["buses"]
        buses = [*made.assets["buses"].names]
        own["v_mag_pu"] = picked("buses", "voltage", buses, own["p"])
        own["v_ang"] = np.pi / 180 * picked("buses", "angle", buses, own["p"])


def _switches(assets: Assets, status: pd.DataFrame) -> dict[str, pd.DataFrame]:
    was_on = (assets.numbers("up_time_before") > 0) & (assets.numbers("down_time_before") <= 0)
    change = status - status.shift().fillna(dict(zip(assets.names, 1.0 * was_on, strict=True)))
    return {"start_up": change.clip(lower=0), "shut_down": (0.0 - change).clip(lower=0)}


def _injections(made: Translation, series: Series, count: int) -> dict[str, np.ndarray]:
    """The power that enters each bus from all but its lines and transformers."""
    power = {bus: np.zeros(count) for bus in made.assets["buses"].names}
    for kind in ("generators", "storage_units", "stores", "loads", "links"):
        assets = made.assets[kind]
        signs = -np.ones(len(assets.names)) if kind == "links" else assets.numbers("sign")
        for end in assets.ends:
            values = series[kind][end.replace("bus", "p")].reindex(columns=[*assets.names]).to_numpy().T
            for bus, sign, own in zip(assets.texts(end), signs, values, strict=True):
                if bus:
                    power[bus] += sign * own
    return power


def _warn_of_the_rest(result: Result, used: set[tuple[str, str]]) -> None:
    """Of whatever a changed case has that the network lacks."""
    rest = [
        quoted(name)
        for component in registered()
        if component.injection
        and result.has(component.output)
        and component.key in result.tables[component.output]
        for name in result.tables[component.output][component.key].unique()
        if (component.table, name) not in used and not name.startswith("conversion at ")
    ]
    rest += [
        f"its {name}"
        for name in ("shed", "surplus")
        if name in result.buses and result.buses[name].max() > 1e-6
    ]
    if rest:
        cause = f"the network has no place for some of the result, so its buses do not balance: {some(rest)}"
        warnings.warn(cause, CaseWarning, stacklevel=5)


def _set_series(component: Any, frames: dict[str, pd.DataFrame], snapshots: pd.Index) -> None:
    """In these snapshots, an output of an earlier solve is replaced, or else blanked."""
    status = component.defaults["status"]
    everywhere = component.snapshots
    for output in {
        *frames,
        *(name for name in component.dynamic if status.get(name, "").startswith("Output")),
    }:
        earlier = component.dynamic.get(output, pd.DataFrame()).drop(index=snapshots, errors="ignore")
        earlier = earlier.dropna(axis=1, how="all")
        parts = [part for part in (earlier, frames.get(output)) if part is not None and not part.empty]
        frame = pd.concat(parts) if parts else pd.DataFrame(dtype=float)
        order = component.static.index[component.static.index.isin(frame.columns)]
        component.dynamic[output] = frame.reindex(index=everywhere, columns=order)
