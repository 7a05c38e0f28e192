"""Simulate RTS-GMLC in Prescient, with our steps.

Run it with the Python that has `gridx-prescient` and CBC.
"""

import csv
import json
import sys
from datetime import date
from pathlib import Path


def main() -> None:
    from prescient.simulator import Prescient

    folder, out, gap, first, last = sys.argv[1:]
    Prescient().simulate(
        data_path=str(Path(folder) / "SourceData"),
        input_format="rts-gmlc",
        output_directory=out,
        start_date=first,
        num_days=(date.fromisoformat(last) - date.fromisoformat(first)).days + 1,
        simulate_out_of_sample=True,
        run_sced_with_persistent_forecast_errors=True,
        ruc_every_hours=24,
        ruc_horizon=48,
        ruc_mipgap=float(gap),
        sced_frequency_minutes=5,
        sced_horizon=13,
        compute_market_settlements=False,
        deterministic_ruc_solver="cbc",
        sced_solver="cbc",
        price_threshold=10_000,
        reserve_price_threshold=1_000,
    )
    with (Path(out) / "overall_simulation_output.csv").open() as file:
        totals = next(csv.DictReader(file))
    summary = {"status": "feasible", "cost": float(totals["Total costs"]), "message": json.dumps(totals)}
    (Path(out) / "summary.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main()
