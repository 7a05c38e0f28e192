"""Rerun the papers' experiments, and print each as a Markdown table. Published figures are in brackets."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from . import comparison, level_methods, radar_steps

EXPERIMENTS: dict[str, Callable[[Path], str]] = {
    "radar-gradient": radar_steps.radar_gradient,
    "table-5.5": radar_steps.table_5_5,
    "standard": level_methods.standard,
    "held-karp": level_methods.travelling_salesman,
    "eigenvalue": level_methods.eigenvalues,
    "lot-sizing": level_methods.lot_sizes,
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
