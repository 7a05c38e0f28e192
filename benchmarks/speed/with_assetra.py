"""Sample a one-node case of thermal units in assetra. Run it with the Python that has `assetra`."""

import json
import sys
from pathlib import Path

import pandas as pd


def main(folder, out, samples):
    import xarray as xr
    from assetra.metrics import ExpectedUnservedEnergy, LossOfLoadHours
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit

    load = pd.read_csv(Path(folder) / "load.csv", index_col="period").sum(axis=1)
    sizes = pd.read_csv(Path(folder) / "thermal.csv", index_col="name")["p_max"].astype(float)
    rates = pd.read_csv(Path(folder) / "reliability.csv", index_col="device")["outage_rate"]
    times = pd.date_range("2001-01-01", periods=len(load), freq="h")

    def hourly(values):
        return xr.DataArray(pd.Series(values, times.rename("time"), dtype=float))

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(load.to_numpy())))
    for k, (name, mw) in enumerate(sizes.items(), 1):
        builder.add_unit(StochasticUnit(k, mw, hourly(mw), hourly(rates[name])))
    simulation = ProbabilisticSimulation(str(times[0]), str(times[-1]), int(samples))
    simulation.assign_energy_system(builder.build())
    simulation.run()
    lolh, eue = (metric(simulation).evaluate() for metric in (LossOfLoadHours, ExpectedUnservedEnergy))
    Path(out).mkdir()
    summary = {"status": "done", "message": f"LOLH {lolh:.2f} h; EUE {eue:,.0f} MWh"}
    (Path(out) / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
