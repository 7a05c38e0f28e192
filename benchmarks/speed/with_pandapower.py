"""Compare the voltages of an AC dispatch with pandapower's power flow. Run it with the Python that has that.

pandapower reads the MATPOWER file for itself. It gets only the units' power and their voltages.
"""

import sys
from pathlib import Path

import pandas as pd


def main(path, result):
    import pandapower
    from matpowercaseframes import CaseFrames
    from pandapower.converter.pypower import from_ppc

    frames = CaseFrames(path)
    buses = pd.read_csv(Path(result) / "buses.csv", index_col="bus")
    power = pd.read_csv(Path(result) / "thermal.csv", index_col="unit")["power"]
    gen = frames.gen
    drawn = (-gen["PMIN"]).clip(lower=0).to_numpy()  # the case has that as a load
    gen["PG"] = power.reindex([f"G{k + 1}" for k in range(len(gen))], fill_value=0.0).to_numpy() - drawn
    gen["VG"] = buses["voltage"][gen["GEN_BUS"].astype(int)].to_numpy()
    tables = {name: getattr(frames, name).to_numpy(dtype=float) for name in ("bus", "gen", "branch")}
    net = from_ppc(tables | {"baseMVA": frames.baseMVA, "version": "2"})
    pandapower.runpp(net, init="dc", trafo_model="pi", tolerance_mva=1e-7, numba=False)
    ours = buses.loc[net.res_bus.index]
    magnitudes = abs(net.res_bus["vm_pu"].to_numpy() - ours["voltage"].to_numpy())
    angles = net.res_bus["va_degree"].to_numpy() - ours["angle"].to_numpy()
    print(f"differs by {magnitudes.max():.1e} p.u. and {angles.max() - angles.min():.1e} degrees at most")


if __name__ == "__main__":
    main(*sys.argv[1:])
