"""Convex piecewise-quadratic functions of one variable, changed in place.

A function is a 2-D array. Row 0 is its header: the number of pieces (0 for a single point, -1 for an
empty domain) and its value at the left end. Row k >= 1 is a piece: left end, slope there, curvature.
The row after the last piece holds the right end. Plain Python that Numba can compile.
"""

from math import inf

from numpy import ndarray

TOUCH = 1e-9
"""Points closer than this, in MW, are one point."""


def reset(f: ndarray, low: float, high: float, value: float) -> None:
    """Make f a constant on low..high."""
    f[0, 0] = -1 if high < low - TOUCH else (1 if high > low + TOUCH else 0)
    f[0, 1] = value
    f[1, 0] = low
    f[1, 1] = 0.0
    f[1, 2] = 0.0
    f[2, 0] = high


def assign(f: ndarray, source: ndarray) -> None:
    for k in range(int(source[0, 0]) + 2):
        f[k, 0] = source[k, 0]
        f[k, 1] = source[k, 1]
        f[k, 2] = source[k, 2]


def open_row(f: ndarray, row: int) -> None:
    """Duplicate a row, moving the later ones down."""
    for k in range(int(f[0, 0]) + 1, row - 1, -1):
        f[k + 1, 0] = f[k, 0]
        f[k + 1, 1] = f[k, 1]
        f[k + 1, 2] = f[k, 2]
    f[0, 0] += 1


def split(f: ndarray, x: float) -> int:
    """Make x a breakpoint if it is inside the domain. Returns the first row at or right of x."""
    n = int(f[0, 0])
    k = 1
    while k <= n and f[k, 0] < x - TOUCH:
        if f[k + 1, 0] > x + TOUCH:
            open_row(f, k)
            f[k + 1, 1] += f[k, 2] * (x - f[k, 0])
            f[k + 1, 0] = x
            return k + 1
        k += 1
    return k


def add_parabola(f: ndarray, origin: float, value: float, slope: float, curvature: float) -> None:
    """Add value + slope (x - origin) + curvature (x - origin)^2 / 2."""
    d = f[1, 0] - origin
    f[0, 1] += value + d * (slope + 0.5 * curvature * d)
    for k in range(1, int(f[0, 0]) + 1):
        f[k, 1] += slope + curvature * (f[k, 0] - origin)
        f[k, 2] += curvature


def add_hinge(f: ndarray, origin: float, slope: float, curvature: float) -> None:
    """Add slope (x - origin) + curvature (x - origin)^2 / 2 to the right of origin only."""
    if origin <= f[1, 0] + TOUCH:
        add_parabola(f, origin, 0.0, slope, curvature)
        return
    first = split(f, origin)
    for k in range(first, int(f[0, 0]) + 1):
        f[k, 1] += slope + curvature * (f[k, 0] - origin)
        f[k, 2] += curvature


def minimum(f: ndarray) -> tuple[float, float]:
    """The leftmost minimiser and the minimum."""
    n = int(f[0, 0])
    if n < 0:
        return 0.0, inf
    value = f[0, 1]
    for k in range(1, n + 1):
        slope = f[k, 1]
        curvature = f[k, 2]
        width = f[k + 1, 0] - f[k, 0]
        if slope >= 0.0:
            return f[k, 0], value
        if slope + curvature * width > 0.0:
            return f[k, 0] - slope / curvature, value - 0.5 * slope * slope / curvature
        value += width * (slope + 0.5 * curvature * width)
    return f[n + 1, 0], value


def spread(f: ndarray, down: float, up: float) -> float:
    """Replace f(x) by its least value over x - up..x + down. Returns the old minimiser."""
    best = minimum(f)[0]
    flat = split(f, best)
    open_row(f, flat)
    f[flat, 1] = 0.0
    f[flat, 2] = 0.0
    for k in range(1, int(f[0, 0]) + 2):
        f[k, 0] += up if k > flat else -down
    return best


def add(f: ndarray, g: ndarray) -> None:
    """Add the function g, whose domain has to cover that of f."""
    add_parabola(f, g[1, 0], g[0, 1], g[1, 1], g[1, 2])
    for k in range(2, int(g[0, 0]) + 1):
        slope_before = g[k - 1, 1] + g[k - 1, 2] * (g[k, 0] - g[k - 1, 0])
        add_hinge(f, g[k, 0], g[k, 1] - slope_before, g[k, 2] - g[k - 1, 2])


def convolve(out: ndarray, f: ndarray, g: ndarray, until: float) -> float:
    """Write the infimal convolution of f and g, whose value at z is the least f(x) + g(y) with x + y = z.

    It walks along both functions in the order of their slopes. If x + y reaches `until` on the way, it stops
    there and returns x. `out` is then incomplete.
    """
    x = f[1, 0]
    y = g[1, 0]
    i = 1
    j = 1
    f_slope = f[1, 1] if f[0, 0] > 0 else inf
    g_slope = g[1, 1] if g[0, 0] > 0 else inf
    count = 0
    while f_slope < inf or g_slope < inf:
        slope = min(f_slope, g_slope)
        f_end = f_slope + f[i, 2] * (f[i + 1, 0] - x) if f_slope < inf else inf
        g_end = g_slope + g[j, 2] * (g[j + 1, 0] - y) if g_slope < inf else inf
        # Each function that has this slope advances, until a piece ends or the other function joins in.
        end = min(f_end if f_slope == slope else f_slope, g_end if g_slope == slope else g_slope)
        f_is_done = f_slope == slope and f_end == end
        g_is_done = g_slope == slope and g_end == end
        dx = piece_taken(f, i, x, end - slope, f_is_done) if f_slope == slope else 0.0
        dy = piece_taken(g, j, y, end - slope, g_is_done) if g_slope == slope else 0.0
        if dx + dy > 0.0 and x + y + dx + dy >= until:
            return x + dx * max(until - x - y, 0.0) / (dx + dy)
        is_straight_on = count > 0 and end == slope and out[count, 1] == slope and out[count, 2] == 0.0
        if dx + dy > TOUCH and not is_straight_on:
            count += 1
            out[count, 0] = x + y
            out[count, 1] = slope
            out[count, 2] = (end - slope) / (dx + dy)
        x += dx
        y += dy
        if f_is_done:
            i += 1
            f_slope = f[i, 1] if i <= f[0, 0] else inf
        if g_is_done:
            j += 1
            g_slope = g[j, 1] if j <= g[0, 0] else inf
        f_slope = max(f_slope, end)
        g_slope = max(g_slope, end)
    out[0, 0] = count
    out[0, 1] = f[0, 1] + g[0, 1]
    out[count + 1, 0] = x + y
    out[1, 0] = f[1, 0] + g[1, 0]
    return x


def piece_taken(f: ndarray, piece: int, x: float, rise: float, is_whole: bool) -> float:
    """Return how far from x the slope of a piece has risen by `rise`, or else the rest of the piece."""
    rest = max(f[piece + 1, 0] - x, 0.0)
    return rest if is_whole else min(rise / f[piece, 2], rest)


def clip(f: ndarray, low: float, high: float) -> None:
    """Restrict f to low..high."""
    low, high = max(low, f[1, 0]), min(high, f[int(f[0, 0]) + 1, 0])
    if high < low - TOUCH:
        f[0, 0] = -1
        return
    first = split(f, low)
    last = max(split(f, high), first)
    for k in range(1, first):
        width = f[k + 1, 0] - f[k, 0]
        f[0, 1] += width * (f[k, 1] + 0.5 * f[k, 2] * width)
    if first > 1:
        for k in range(first, last + 1):
            f[k - first + 1, 0] = f[k, 0]
            f[k - first + 1, 1] = f[k, 1]
            f[k - first + 1, 2] = f[k, 2]
    f[0, 0] = last - first


def dominates(f: ndarray, g: ndarray) -> bool:
    """Whether f <= g wherever g is defined."""
    n = int(f[0, 0])
    m = int(g[0, 0])
    x = g[1, 0]
    if f[1, 0] > x + TOUCH or f[n + 1, 0] < g[m + 1, 0] - TOUCH:
        return False
    excess = f[0, 1] - g[0, 1]
    i = 1
    while i <= n and f[i, 0] < x:
        width = min(f[i + 1, 0], x) - f[i, 0]
        excess += width * (f[i, 1] + 0.5 * f[i, 2] * width)
        if f[i + 1, 0] > x:
            break
        i += 1
    j = 1
    while excess <= 0.0 and i <= n and j <= m:
        end = min(f[i + 1, 0], g[j + 1, 0])
        slope = f[i, 1] + f[i, 2] * (x - f[i, 0]) - g[j, 1] - g[j, 2] * (x - g[j, 0])
        curvature = f[i, 2] - g[j, 2]
        width = end - x
        peaks_inside = slope > 0.0 and slope + curvature * width < 0.0
        if peaks_inside and excess - 0.5 * slope * slope / curvature > 0.0:
            return False
        excess += width * (slope + 0.5 * curvature * width)
        x = end
        if f[i + 1, 0] <= end:
            i += 1
        if g[j + 1, 0] <= end:
            j += 1
    return excess <= 0.0
