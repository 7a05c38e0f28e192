"""Time the solve of one case of the robustness suite.

This runs as a script, so that PYTHONPATH can choose the release that it imports.
"""

import sys
import warnings
from pathlib import Path

from variants import variant

import guc_pyomo as guc


def main(seed, data, out, method, seconds):
    warnings.simplefilter("ignore", guc.CaseWarning)
    _, problem, gap = variant(int(seed), Path(data))
    guc.solve(problem, method, gap, float(seconds)).write(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
