"""Run one adequacy study, from reading its case to its written tables.

Usage: python -m benchmarks.speed.adequacy CASE OUT DETAIL SAMPLES VARIANT [FIRST LAST]
"""

import json
import multiprocessing
import re
import sys
import warnings
from pathlib import Path

import pandas as pd

import guc_pyomo as guc

MORE_LOAD = 1.16
"""With this factor on its load, RTS-GMLC has an LOLH of about 2."""


def more_load(case):
    return case.replace(load=MORE_LOAD * case.load)


def weak_lines(case):
    return more_load(case).replace(lines=case.lines.assign(capacity=0.8 * case.lines["capacity"]))


def many_batteries(case):
    """Four-hour batteries of a tenth of the peak load in all, and that much more load."""
    peak = case.load.sum(axis=1).max()
    buses = case.load.max().nlargest(5).index
    for k in range(5):
        power = peak / 50
        sizes = {"discharge_max": power, "energy_max": 4 * power, "charge_efficiency": 0.85}
        case = case.add("storage", f"Battery {k}", bus=buses[k % len(buses)], **sizes)
    return case.replace(load=(MORE_LOAD + 0.1 if case.has_network else 1.1) * case.load)


def three_areas(case):
    """PRAS's model: each area is one node, and each line between two areas is a link that can fail."""
    area = case.buses["zone"].astype(str)
    branches = pd.concat([case.lines.assign(flow_max=case.lines["capacity"]), case.links])
    links = branches[["from_bus", "to_bus"]].map(area.get).assign(flow_max=branches["flow_max"])
    links = links[links["from_bus"] != links["to_bus"]]
    rows = case.reliability.replace({"table": {"lines": "links"}})
    devices = {name: getattr(case, name) for name in ("thermal", "renewables", "storage")}
    return case.replace(
        **{name: table.assign(bus=table["bus"].map(area)) for name, table in devices.items()},
        load=case.load.T.groupby(area).sum().T,
        buses=None,
        lines=None,
        links=links,
        reliability=rows[(rows["table"] != "links") | rows["device"].isin(links.index)],
    )


def three_areas_with_no_heat_store(case):
    """The CSP plant gives its power as the sun comes, and renewables are rounded down to whole MW."""
    case = three_areas(case)
    stores = case.storage.assign(
        energy_max=case.storage["energy_max"].where(case.storage["charge_max"] > 0, 0)
    )
    return case.replace(storage=stores, renewable_max=case.renewable_max // 1, renewable_min=None)


VARIANTS = {
    change.__name__: change
    for change in (more_load, weak_lines, many_batteries, three_areas, three_areas_with_no_heat_store)
}


def megabytes():
    """The peak resident sizes of this process and its workers, added up."""
    pids = ["self", *(child.pid for child in multiprocessing.active_children())]
    return (
        sum(int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) for pid in pids)
        / 1024
    )


def main(path, out, detail, samples, variant, *days):
    warnings.simplefilter("ignore", guc.CaseWarning)
    case = VARIANTS.get(variant, lambda own: own)(guc.read_case(path))
    case = case.window(*days) if days else case
    study = guc.adequacy(case, detail, int(samples), out=out)
    facts = [f"{label} {text}" for label, text in study.facts().items() if label in ("LOLH", "EUE")]
    missed = study.notes()[1:2] if len(study.screen_error) else []
    summary = {"status": "done", "message": "; ".join(facts + missed), "megabytes": megabytes()}
    (Path(out) / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
