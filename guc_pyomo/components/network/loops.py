"""A cycle basis of short loops, for a network that may have islands and parallel lines."""

from collections.abc import Sequence
from itertools import pairwise

Loop = list[tuple[int, int]]
"""Each line's position, with +1 where the loop runs along it and -1 where against."""


def short_loops(lines: Sequence[tuple[int, ...]]) -> list[Loop]:
    """Add the lines one by one, outwards from a bus; each that closes a loop closes the shortest one.

    Every loop holds a line that no earlier loop does, so they are independent. The loops of a spanning
    tree are longer, and a minimum basis takes minutes on a real network.
    """
    if not lines:
        return []
    import networkx as nx

    whole = nx.Graph(list(lines))
    rank: dict[int, int] = {}
    for bus in whole:
        if bus not in rank:
            rank |= {other: n for n, other in enumerate(nx.bfs_tree(whole, bus), start=len(rank))}
    grown = nx.Graph()
    joined = nx.utils.UnionFind()
    loops = []
    for k in sorted(range(len(lines)), key=lambda k: sorted((rank[bus] for bus in lines[k]), reverse=True)):
        start, end = lines[k]
        if joined[start] == joined[end]:
            back = [(grown[a][b]["line"], a) for a, b in pairwise(nx.shortest_path(grown, end, start))]
            loops.append([(k, 1), *((line, 1 if lines[line][0] == bus else -1) for line, bus in back)])
        joined.union(start, end)
        grown.add_edge(start, end, line=k)
    return loops
