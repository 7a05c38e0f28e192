"""The picture of a model's matrix, sorted by subproblem."""

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import sparse

from guc_pyomo.reporting.plots import canvas

PIXELS = (320, 560)
"""The most rows and columns of the image. A larger matrix has several of its own in each."""
TOP_SHARE = 0.2
"""The system's rows, which may be a tiny share of all, get at least this share of the height."""


def matrix(entries: sparse.csr_array, row_owner: np.ndarray, column_owner: np.ndarray) -> Figure:
    """Draw the nonzeros. The owners are subproblems, or -1 for the system, which comes first."""
    figure = canvas.picture(5.0)
    is_system = row_owner < 0
    share = max(is_system.mean() if len(is_system) else 1.0, TOP_SHARE)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[share, max(1 - share, TOP_SHARE)])
    columns = np.argsort(column_owner, kind="stable")
    palette = np.array([to_rgb(colour) for colour in (canvas.COLOURS[0], canvas.COLOURS[2], canvas.MUTED)])
    for ax, rows, label in (
        (top, np.flatnonzero(is_system), "System's rows"),
        (bottom, np.flatnonzero(~is_system), "Subproblems' rows"),
    ):
        rows = rows[np.argsort(row_owner[rows], kind="stable")]
        part = entries[rows][:, columns].tocoo()
        owners = column_owner[columns[part.col]]
        colours = palette[np.where(owners < 0, 2, owners % 2)]
        if ax is top:
            colours[owners >= 0] = to_rgb(canvas.COLOURS[5])
        sizes = np.maximum(part.shape, 1)
        shape = np.minimum(
            sizes, [int(PIXELS[0] * (share if ax is top else max(1 - share, TOP_SHARE))), PIXELS[1]]
        )
        image = np.ones((*shape, 3))
        image[part.row.astype(int) * shape[0] // sizes[0], part.col.astype(int) * shape[1] // sizes[1]] = (
            colours
        )
        ax.imshow(image, aspect="auto", interpolation="nearest", extent=(0, sizes[1], sizes[0], 0))
        ax.set_ylabel(label)
        ax.locator_params(integer=True, nbins=5)
    top.set_title("The matrix, sorted by subproblem", loc="left", fontsize=11)
    bottom.set_xlabel("Variables")
    kinds = {
        "Priced": canvas.COLOURS[5],
        "The system's own": canvas.MUTED,
        "A subproblem's own": canvas.COLOURS[0],
    }
    handles = [Patch(color=colour, label=label) for label, colour in kinds.items()]
    canvas.legend(top, [*handles, Patch(color=canvas.COLOURS[2], label="The next one's")])
    return figure
