"""Places for the buses of a grid that has no coordinates: distances on the page follow those in branches."""

import numpy as np

from pwlac_fast.grid import Network
from pwlac_fast.grid.topology import hops

_TERMS = 1_000_000  # pivots times nodes
_ROUNDS = 60


def positions(network: Network) -> np.ndarray:
    """(node, 2). Classical scaling on a few pivot nodes gives a start, which stress majorisation then spreads."""
    size, ports, random = len(network.nodes), network.ports, np.random.default_rng(0)
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    pivots = random.permutation(size)[: max(_TERMS // size, 30)]
    distance = hops(network, np.ones(len(ports), dtype=bool), pivots)
    distance = np.minimum(distance, distance[np.isfinite(distance)].max() + 2)
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    vectors = np.linalg.eigh(centred @ centred.T).eigenvectors
    place = (centred.T @ vectors[:, [-1, -2]]) @ [1, 1j]
    place *= distance.max() / max(np.ptp(place.real), 1e-9)
    place += 0.1 * (random.normal(size=size) + 1j * random.normal(size=size))

    # Far from a node, a pivot stands for all the nodes around it.
    weight = np.where(
        distance > 0, np.minimum(size / len(pivots), np.maximum(distance, 1)) / np.maximum(distance, 1) ** 2, 0
    )
    near, far = np.concatenate([ports.from_node, ports.to_node]), np.concatenate([ports.to_node, ports.from_node])
    total = weight.sum(axis=0) + np.bincount(near, minlength=size)
    for _ in range(_ROUNDS):
        pull = (weight * (place[pivots, None] + distance * _unit(place - place[pivots, None]))).sum(axis=0)
        np.add.at(pull, near, place[far] + _unit(place[near] - place[far]))
        place = 0.3 * place + 0.7 * pull / total
    return np.column_stack([place.real, place.imag])


def _unit(step: np.ndarray) -> np.ndarray:
    return step / np.maximum(np.abs(step), 1e-9)
