"""Islands, their reference nodes, and what it means for a node to be dead."""

from typing import TYPE_CHECKING

import numpy as np

from pwlac_fast.grid.network import Network
from pwlac_fast.grid.state import State

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _graph(size: int, start: np.ndarray, end: np.ndarray) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(start)), (start.astype(np.int32), end.astype(np.int32))), shape=(size, size))


def components(size: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A label for each of `size` vertices, equal where the edges join them."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(_graph(size, start, end), directed=False)[1]


def islands(network: Network, closed: np.ndarray) -> np.ndarray:
    """The AC island of each node, with the ports in `closed` closed."""
    return components(len(network.nodes), network.ports.from_node[closed], network.ports.to_node[closed])


def bridges(network: Network, closed: np.ndarray) -> np.ndarray:
    """The closed ports whose opening would split an island."""
    from scipy.sparse.csgraph import depth_first_order

    ports, size = network.ports, len(network.nodes)
    rows = np.flatnonzero(closed)
    start, end = ports.from_node[rows], ports.to_node[rows]
    # One search from an extra root reaches every island. Every edge outside its tree then points to an ancestor.
    roots = np.unique(components(size, start, end), return_index=True)[1]
    graph = _graph(size + 1, np.append(start, np.full(len(roots), size)), np.append(end, roots))
    order, parent = depth_first_order(graph, size, directed=False)
    rank = np.argsort(order)
    lower, upper = np.where(rank[start] > rank[end], [start, end], [end, start])
    crossing = np.bincount(lower, minlength=size + 1) - np.bincount(upper, minlength=size + 1)
    for node in order[:0:-1].tolist():
        crossing[parent[node]] += crossing[node]
    found = np.zeros(len(ports), dtype=bool)
    found[rows] = (parent[lower] == upper) & (crossing[lower] == 1)
    return found


def systems(network: Network, state: State) -> np.ndarray:
    """A label for each node, equal where closed ports and running DC lines join them."""
    ports, links = network.ports, network.links
    return components(
        len(network.nodes),
        np.concatenate([ports.from_node[state.closed], links.from_node[state.link_on]]),
        np.concatenate([ports.to_node[state.closed], links.to_node[state.link_on]]),
    )


def hops(network: Network, closed: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """(origin, node): the fewest of the ports in `closed` that lie between them."""
    from scipy.sparse.csgraph import dijkstra

    graph = _graph(len(network.nodes), network.ports.from_node[closed], network.ports.to_node[closed])
    return dijkstra(graph, directed=False, indices=origins, unweighted=True)


def supplied(network: Network, state: State, also_from: np.ndarray | None = None) -> np.ndarray:
    """The nodes that closed ports and running DC lines join to a running generator, or to `also_from`."""
    sources, label = network.sources, systems(network, state)
    origins = sources.node[state.source_on & sources.generator]
    return np.isin(label, label[origins if also_from is None else np.concatenate([origins, also_from])])


def live_ports(network: Network, state: State) -> np.ndarray:
    """The ports that are closed and carry voltage."""
    return state.closed & state.energised[network.ports.from_node] & state.energised[network.ports.to_node]


def reference_nodes(network: Network, state: State) -> np.ndarray:
    """One node of each live island: the file's reference bus, or else where most can be generated."""
    label, sources = islands(network, state.closed), network.sources
    capacity = np.bincount(sources.node, np.where(state.source_on, sources.p_max, 0), len(label))
    order = np.lexsort((-capacity, ~network.nodes.reference, label))
    first = order[np.diff(label[order], prepend=-1) != 0]
    return first[state.energised[first]]


def blacked_out(network: Network, state: State, dead: np.ndarray) -> State:
    """`state` with the nodes in `dead` dark, all that hangs on them off, and their live neighbours cut off."""
    ports, links = network.ports, network.links
    live = state.energised & ~dead
    closed = state.closed & (live[ports.from_node] == live[ports.to_node])
    source_on = state.source_on & live[network.sources.node]
    link_on = state.link_on & live[links.from_node] & live[links.to_node]
    return state.replace(
        energised=live,
        vm=state.vm * live,
        va=state.va * live,
        closed=closed,
        flows=state.flows * (closed & live[ports.from_node])[:, None],
        source_on=source_on,
        source_p=state.source_p * source_on,
        source_q=state.source_q * source_on,
        link_on=link_on,
        link_p=state.link_p * link_on,
        link_q_from=state.link_q_from * link_on,
        link_q_to=state.link_q_to * link_on,
        served=state.served * live[network.loads.node],
        sections=state.sections * live[network.shunts.node],
    )


def without_dead_islands(network: Network, state: State) -> State:
    """`state` with every island that has no running generator dark."""
    return blacked_out(network, state, ~supplied(network, state))
