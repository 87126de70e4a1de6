"""Finds a place in a drawing for each object, also for those that have no position."""

from functools import lru_cache

import networkx as nx
import numpy as np

from sem_core.state import Array, ObjectState

GUEST_SIZE = 0.5
"""The side of what is drawn on something else, as a share of the usual one."""
_LINK_LENGTH, _ROW_GAP, _STOREY, _RING = 7, 10, 0.75, 0.7
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def hosts(state: ObjectState) -> dict[int, tuple[int, ...]]:
    """Return, for each object without a position, the indices of the objects it is drawn on.

    A tote whose `at` feature names a room is drawn on that room, as is one with `in(tote, room)`.
    """
    joined = links(state)
    found = {
        k: tuple(others)
        for _, k, *others in sorted((atom for atom in state.atoms if atom[2:]), reverse=True)
        if tuple(sorted([k, *others])) not in joined
    }
    for k in range(len(state.ids)):
        for feature in reversed(state.type_of(k).features):
            name = state.show(feature, float(state[feature.name][k]))
            if (feature.choices or feature.refers_to) and name and name in state.ids:
                found[k] = (state.index(name),)
    return {k: own for k, own in found.items() if not _has_position(state, k)}


def links(state: ObjectState) -> frozenset[tuple[int, ...]]:
    """Return the pairs that make a map: related both ways, or else both with a position."""
    return frozenset(
        tuple(sorted(pair))
        for name, *pair in state.atoms
        if len(set(pair)) == len(pair) == 2
        if (name, *pair[::-1]) in state.atoms or all(_has_position(state, k) for k in pair)
    )


def positions(state: ObjectState, side: float) -> list[Array]:
    """Return the centre of each object's cube. What has no other place stands in a row."""
    count, columns, on = len(state.ids), state.layout.columns, hosts(state)
    axes = np.array([state[axis] if axis in columns else np.zeros(count) for axis in "xyz"])
    placed = {k: axes[:, k] for k in range(count) if _has_position(state, k)}
    placed = placed or {k: _LINK_LENGTH * side * at for k, at in _laid_out(links(state)).items()}
    corner = np.min(list(placed.values()), axis=0) - [0, 8 * side, 0] if placed else np.zeros(3)
    while waiting := [k for k in range(count) if k not in placed]:
        k = next((k for k in waiting if k in on and placed.keys() >= set(on[k])), None)
        if k is None:
            k = next((k for k in waiting if k not in on), waiting[0])
            placed[k], corner = corner, corner + [_ROW_GAP * side, 0, 0]
            continue
        position = np.mean([placed[host] for host in on[k]], axis=0)
        if len(on[k]) == 1:
            # Each has a side of its own, so that it stays put as others come and go.
            angle = _GOLDEN_ANGLE * k
            position += side * np.array([_RING * np.cos(angle), _RING * np.sin(angle), _STOREY])
        taken = np.array(list(placed.values()))
        while (np.abs(taken - position).max(axis=1) < GUEST_SIZE * side).any():
            position = position + [0, 0, _STOREY * side]
        placed[k] = position
    return [placed[k] for k in range(count)]


def _has_position(state: ObjectState, k: int) -> bool:
    return any(feature.name in ("x", "y", "z") for feature in state.type_of(k).features)


@lru_cache(maxsize=8)
def _laid_out(pairs: frozenset[tuple[int, ...]]) -> dict[int, Array]:
    """Each connected part lies beside the last, and its links are about 1 long."""
    graph, found, left = nx.Graph(sorted(pairs)), dict[int, Array](), 0.0
    for members in sorted(nx.connected_components(graph), key=min):
        part = graph.subgraph(members)
        at = nx.kamada_kawai_layout(part, pos=nx.circular_layout(sorted(members)))
        unit = np.mean([np.linalg.norm(at[a] - at[b]) for a, b in part.edges])
        low = np.min(list(at.values()), axis=0)
        found |= {k: np.array([*(xy - low) / unit + [left, 0], 0]) for k, xy in at.items()}
        left = max(xyz[0] for xyz in found.values()) + 1
    return found
