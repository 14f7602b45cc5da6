"""Links: a true link makes a cloud of significant edges around it, which is reported once, at its peak."""

import numpy as np

REACH_MM = 30.0  # about as far as leakage carries a source


def cloud_sizes(effect: np.ndarray, significant: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(P, P): at each peak the number of edges that belong to it, and 0 elsewhere.

    A significant edge belongs with the largest one of its sign that has both ends within `REACH_MM` of its
    own, and a peak is the largest itself. ``centres`` is (P, 3) in mm. An undirected network gives both
    triangles of ``effect`` and ``significant``, and its peaks are in the upper one.
    """
    near = (np.linalg.norm(centres[:, None] - centres, axis=2) <= REACH_MM) | np.eye(len(centres), dtype=bool)
    is_undirected = np.array_equal(effect, effect.T, equal_nan=True)
    sizes = np.zeros(effect.shape, int)
    for sign in (1, -1):
        chosen = significant & (sign * effect > 0)
        edges = np.argwhere(np.triu(chosen) if is_undirected else chosen)
        rows, columns = edges[np.argsort(sign * effect[tuple(edges.T)], kind="stable")].T
        rank = np.full(effect.shape, -1)
        rank[rows, columns] = np.arange(len(rows))
        best = np.maximum(rank, rank.T) if is_undirected else rank
        for _ in range(2):  # over the neighbours of one end, and then of the other
            best = np.array([best[own].max(axis=0) for own in near]).T
        leader = best[rows, columns]
        while (leader != leader[leader]).any():
            leader = leader[leader]
        sizes[rows, columns] = np.bincount(leader, minlength=len(rows))
    return sizes
