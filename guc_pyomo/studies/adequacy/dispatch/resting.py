"""What stores and reservoirs offer in a period, before they are asked for anything."""

from typing import NamedTuple

import numpy as np


class Resting(NamedTuple):
    """Each array is [holder, snapshot]."""

    level: np.ndarray
    """The energy or the volume at the end of the period, if the holder neither gives nor takes in more."""
    release: np.ndarray
    """The m³/s that a reservoir releases in any event."""
    free: np.ndarray
    """The MW that it can give from what it would otherwise lose."""
    drawable: np.ndarray
    """The MW that it can give beyond those, from what it holds."""
    wanted: np.ndarray
    """The MW that it would take in."""
    hours: np.ndarray
    """For how long its level could sustain its full power."""
    hours_per_mw_in: np.ndarray
    hours_per_mw_out: np.ndarray
    """By how much each MW that it takes in, or gives, changes those hours."""
