"""The order in which the nodes of a network are eliminated.

The iteration visits only the nodes that draw current, and those that come after them in the elimination. So nodes
without a load go first, wherever that adds no work. The nodes of controlled elements go last, where a change of their
admittance leaves all earlier factors as they are.
"""

import heapq
from collections.abc import Iterable
from itertools import combinations

import numpy as np
from scipy import sparse

from cosim.foundation.arrays import Indices

_MOST_IDLE_NEIGHBOURS = 11


class _Graph:
    def __init__(self, pattern: sparse.csr_matrix) -> None:
        joined = (pattern + pattern.T).tocsr()
        starts = joined.indptr.tolist()
        others = joined.indices.tolist()
        self.neighbours = [set(others[starts[node] : starts[node + 1]]) - {node} for node in range(len(starts) - 1)]

    def eliminate_all(self, nodes: Iterable[int], only_if_cheap: bool = False) -> list[int]:
        """Those with the fewest neighbours first. A node that is gone keeps the neighbours that it had then."""
        neighbours = self.neighbours
        waiting = set(nodes)
        queue = [(len(neighbours[node]), node) for node in waiting]
        heapq.heapify(queue)
        order = []
        while queue:
            degree, node = heapq.heappop(queue)
            around = neighbours[node]
            if node not in waiting or degree != len(around) or (only_if_cheap and not self._is_cheap(around)):
                continue
            waiting.remove(node)
            order.append(node)
            for other in around:
                neighbours[other] |= around
                neighbours[other] -= {node, other}
                if other in waiting:
                    heapq.heappush(queue, (len(neighbours[other]), other))
        return order

    def _is_cheap(self, around: set[int]) -> bool:
        """Whether it adds about as many links as it removes. The first phase of a bus on a line adds one more."""
        if len(around) > _MOST_IDLE_NEIGHBOURS:
            return False
        added = sum(second not in self.neighbours[first] for first, second in combinations(around, 2))
        return added <= len(around) + 1


def elimination_order(pattern: sparse.csr_matrix, loaded: set[int], controlled: set[int]) -> Indices:
    """The nodes, with `controlled` at the end. `pattern` is positive where two nodes are coupled."""
    graph = _Graph(pattern)
    free = set(range(len(graph.neighbours))) - controlled
    idle = graph.eliminate_all(free - loaded, only_if_cheap=True)
    busy = graph.eliminate_all(free - set(idle))
    last = graph.eliminate_all(controlled)
    rank = _depth_first(idle + busy + last, graph.neighbours)
    return np.array(sorted(idle, key=rank.__getitem__) + sorted(busy, key=rank.__getitem__) + last, dtype=np.int64)


def _depth_first(order: list[int], later: list[set[int]]) -> dict[int, int]:
    """A rank for each node that gives the same factors, and keeps each lateral together in memory."""
    position = {node: number for number, node in enumerate(order)}
    children: dict[int | None, list[int]] = {}
    for node in order:
        children.setdefault(min(later[node], key=position.__getitem__, default=None), []).append(node)
    rank: dict[int, int] = {}
    waiting = children.get(None, [])
    while waiting:
        node = waiting.pop()
        rank[node] = -len(rank)
        waiting += children.get(node, [])
    return rank
