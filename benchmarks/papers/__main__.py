"""Rerun the papers' experiments, and print each as a Markdown table. Published figures are in brackets."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.papers import (
    comparison,
    duplication,
    hydrothermal,
    incremental_steps,
    level_methods,
    multiplier_methods,
    pglib,
    radar_steps,
)

EXPERIMENTS: dict[str, Callable[[Path], str]] = {
    "duplication": duplication.section_3_1_3,
    "radar-gradient": radar_steps.radar_gradient,
    "table-5.5": radar_steps.table_5_5,
    "table-5.5-solve": multiplier_methods.table_5_5,
    "table-4.3": multiplier_methods.tables_4_3_and_4_4,
    "table-6.1": multiplier_methods.table_6_1,
    "table-6.5": multiplier_methods.tables_6_5_and_6_7,
    "table-8.3": multiplier_methods.table_8_3,
    "hydrothermal": hydrothermal.radar_against_polyak,
    "standard": level_methods.standard,
    "held-karp": level_methods.travelling_salesman,
    "eigenvalue": level_methods.eigenvalues,
    "lot-sizing": level_methods.lot_sizes,
    "unit-commitment": level_methods.unit_commitment,
    "batches": incremental_steps.batches,
    "steps": incremental_steps.steps,
    "pglib": pglib.radar_against_bundle,
    "digits": comparison.digits,
    "sums": comparison.sums,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("experiment", nargs="*", help=f"any of {', '.join(EXPERIMENTS)} (default: all)")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared/data"),
        help="the folder of shor.json, tr48.json and tsplib/ (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    for name in options.experiment:
        if name not in EXPERIMENTS:
            parser.error(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    for name in options.experiment or EXPERIMENTS:
        experiment = EXPERIMENTS[name]
        print(f"## {name}\n\n{experiment.__doc__}\n", flush=True)
        try:
            print(experiment(options.data), end="\n\n", flush=True)
        except FileNotFoundError as error:
            print(f"Skipped: {error.filename} is absent.\n")


if __name__ == "__main__":
    main()
