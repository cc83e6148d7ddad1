"""Cheap guesses that decide what to try first. None of them decides an answer."""

from collections.abc import Iterator

import numpy as np

from pwlac_fast.fitting import branch_flows
from pwlac_fast.grid import Network, State
from pwlac_fast.grid.topology import live_ports, reference_nodes

_PORTS_AT_ONCE = 256  # bounds the memory of the table of shares
_LEAST_DETOUR = 1e-3


def promise(network: Network, state: State, prices: np.ndarray) -> np.ndarray:
    """For each port, the first-order saving from operating its switch: its flows at the prices of its ends."""
    ports = network.ports
    at_ends = np.hstack([prices[ports.from_node], prices[ports.to_node]])
    if_closed = branch_flows(network, *network.coordinates(state).T, threads=1)
    return np.where(state.closed, (at_ends * state.flows).sum(axis=1), -(at_ends * if_closed).sum(axis=1))


def outage_loading(network: Network, state: State) -> np.ndarray:
    """For each port, the highest loading against an emergency rating once it trips, by the DC model's shares.

    A port whose loss splits an island gets infinity.
    """
    worst = np.zeros(len(network.ports))
    p, q = state.flows[:, 0], state.flows[:, 1]
    for rows, share in _transfer_shares(network, state):
        detour = 1 - share[rows, np.arange(len(rows))]
        splits = np.abs(detour) < _LEAST_DETOUR
        after = p[:, None] + share * (p[rows] / np.where(splits, 1, detour))
        loading = np.hypot(after, q[:, None]) / network.ports.emergency_rating[:, None]
        loading[rows, np.arange(len(rows))] = 0
        worst[rows] = np.where(splits, np.inf, loading.max(axis=0))
    return worst


def _transfer_shares(network: Network, state: State) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some live ports, and the share that every port carries of a transfer between the ends of each."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import splu

    ports, live = network.ports, live_ports(network, state)
    row = np.tile(np.arange(len(ports), dtype=np.int32), 2)
    column = np.concatenate([ports.from_node, ports.to_node]).astype(np.int32)
    incidence = csr_array((np.repeat([1.0, -1.0], len(ports)), (row, column)), shape=(len(ports), len(network.nodes)))
    # The size of the impedance, so that negative reactances cannot make the matrix singular.
    weighted = diags_array(live / np.maximum(np.abs(ports.impedance * ~state.bypassed), 1e-5)) @ incidence
    anchored = 1.0 * ~state.energised
    anchored[reference_nodes(network, state)] = 1.0
    factors = splu((incidence.T @ weighted + diags_array(anchored)).tocsc())
    for rows in np.array_split(np.flatnonzero(live), live.sum() // _PORTS_AT_ONCE + 1):
        if len(rows):
            yield rows, weighted @ factors.solve(incidence[rows].T.toarray())
