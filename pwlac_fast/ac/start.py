"""Makes a state fit to start a nonlinear solve from."""

import numpy as np

from pwlac_fast.ac.steps import on_step
from pwlac_fast.grid.network import Network
from pwlac_fast.grid.state import State
from pwlac_fast.grid.topology import live_ports


def prepared(network: Network, state: State) -> State:
    """`state` with zeros on all that is off, every control on a setting, and a voltage on every live node."""
    ports, live = network.ports, state.energised
    on = {
        "va": live,
        "flows": live_ports(network, state)[:, None],
        "sections": live[network.shunts.node] & network.shunts.in_service,
        **dict.fromkeys(("source_p", "source_q"), state.source_on),
        **dict.fromkeys(("link_p", "link_q_from", "link_q_to"), state.link_on),
    }
    return state.replace(
        vm=np.where(np.isfinite(state.vm) & (state.vm > 0), state.vm, 1.0) * live,
        ratio=on_step(state.ratio, ports.ratio_min, ports.ratio_max, ports.ratio_step),
        shift=on_step(state.shift, ports.shift_min, ports.shift_max, ports.shift_step),
        **{name: np.nan_to_num(getattr(state, name), posinf=0, neginf=0) * on[name] for name in on},
    )
