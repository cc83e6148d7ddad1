"""An operating state of a `Network`: every decision and every electrical quantity."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwlac_fast.errors import OptionError


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """In per unit and radians, with one entry for each row of the network's tables.

    What is off holds zeros: a dead node has no voltage, and an open port no flow.
    """

    # nodes
    energised: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    # ports
    closed: np.ndarray  # a closed port may join two dead nodes, never a dead and a live one
    bypassed: np.ndarray
    ratio: np.ndarray
    shift: np.ndarray
    flows: np.ndarray  # (port, 4): p_from, q_from, p_to, q_to, each entering the port
    # sources
    source_on: np.ndarray
    source_p: np.ndarray
    source_q: np.ndarray
    # links
    link_on: np.ndarray
    link_p: np.ndarray
    link_q_from: np.ndarray
    link_q_to: np.ndarray
    # loads and shunts
    served: np.ndarray  # the share of each load that is connected, from 0 to 1
    sections: np.ndarray  # of each shunt, connected; floats, so that a relaxed answer fits

    def replace(self, **changes: Any) -> "State":
        return replace(self, **changes)


def as_state(grid: Any, thing: Any) -> State:
    """The state in a `Result`, a `State` or a solved `Grid`, checked to fit `grid` (or a `Network`)."""
    network = getattr(grid, "network", grid)
    if hasattr(thing, "buses") and hasattr(thing, "network") and not hasattr(thing, "state"):
        thing = thing.network.given
    state = getattr(thing, "state", thing)
    if not isinstance(state, State):
        raise OptionError("a state is a result with an answer, or a grid with solved voltages")
    if (len(state.vm), len(state.closed)) != (len(network.nodes), len(network.ports)):
        raise OptionError(
            f"the state belongs to another grid: it has {len(state.vm)} buses and {len(state.closed)} "
            f"branches, against {len(network.nodes)} and {len(network.ports)}"
        )
    return state
