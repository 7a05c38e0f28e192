"""The Held-Karp dual of a travelling salesman problem in TSPLIB's format."""

from itertools import takewhile
from pathlib import Path

import numpy as np

from benchmarks.papers.problems import Instance


def read_distances(path: Path) -> np.ndarray:
    """The matrix of distances, for the four kinds of file that the experiments use."""
    words = path.read_text().replace(":", " ").split()

    def after(keyword: str) -> str:
        return words[words.index(keyword) + 1]

    def numbers(section: str) -> np.ndarray:
        rest = words[words.index(section) + 1 :]
        return np.array(list(takewhile(lambda word: not word[0].isalpha(), rest)), dtype=float)

    size, kind = int(after("DIMENSION")), after("EDGE_WEIGHT_TYPE")
    if kind == "EXPLICIT":
        kind = after("EDGE_WEIGHT_FORMAT")
    if kind == "FULL_MATRIX":
        return numbers("EDGE_WEIGHT_SECTION").reshape(size, size)
    if kind == "LOWER_DIAG_ROW":
        below = np.zeros((size, size))
        below[np.tril_indices(size)] = numbers("EDGE_WEIGHT_SECTION")
        return below + below.T
    if kind not in ("EUC_2D", "GEO"):
        raise ValueError(f"{path}: distances of kind {kind} are not supported")
    places = numbers("NODE_COORD_SECTION").reshape(size, 3)[:, 1:]
    if kind == "EUC_2D":
        return np.floor(np.linalg.norm(places[:, None] - places, axis=2) + 0.5)
    # Degrees and minutes, on TSPLIB's sphere and with its value of pi.
    latitude, longitude = (3.141592 * (np.trunc(places) + (places - np.trunc(places)) * 5 / 3) / 180).T
    across = np.cos(longitude[:, None] - longitude)
    apart, summed = np.cos(latitude[:, None] - latitude), np.cos(latitude[:, None] + latitude)
    return np.floor(
        6378.388 * np.arccos(np.clip(((1 + across) * apart - (1 - across) * summed) / 2, -1, 1)) + 1
    )


def held_karp(path: Path) -> Instance:
    """The cheapest 1-tree, with each city's degree of two priced."""
    distances = read_distances(path)
    size = len(distances)

    def oracle(prices: np.ndarray) -> tuple[float, np.ndarray]:
        costs = distances + prices + prices[:, None]
        edges = [(0, 1 + city) for city in np.argsort(costs[0, 1:], kind="stable")[:2]]
        # Prim's tree on the other cities.
        outside, nearest, cheapest = np.arange(size) > 1, np.ones(size, dtype=int), costs[1].copy()
        for _ in range(size - 2):
            city = np.where(outside, cheapest, np.inf).argmin()
            edges.append((nearest[city], city))
            outside[city] = False
            closer = costs[city] < cheapest
            nearest[closer], cheapest[closer] = city, costs[city, closer]
        ends = np.array(edges)
        value = costs[ends[:, 0], ends[:, 1]].sum() - 2 * prices.sum()
        return value, np.bincount(ends.ravel(), minlength=size) - 2.0

    return Instance(oracle, np.zeros(size))
