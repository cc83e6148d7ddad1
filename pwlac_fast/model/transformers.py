"""Tap changers and phase shifters, as the paper's w and gamma."""

from dataclasses import dataclass

import numpy as np

from pwlac_fast.model.context import Context
from pwlac_fast.model.expression import Expr
from pwlac_fast.model.program import where


@dataclass(frozen=True)
class Terminals:
    """What each two-port sees behind its controls, and the angle between its buses."""

    v_from: Expr
    v_to: Expr
    angle: Expr
    bus_angle: Expr


def add_controls(context: Context, vm: Expr, va: Expr, may_close: np.ndarray) -> Terminals:
    ports, program = context.network.ports, context.program
    v_bus = vm[ports.from_node]
    bus_angle = va[ports.from_node] - va[ports.to_node]

    # v + w = v * given ratio / ratio, so the range of w is linear in v, with no approximation.
    tapped = may_close & (ports.ratio_min < ports.ratio_max)
    lowest, highest = ports.ratio / ports.ratio_max, ports.ratio / ports.ratio_min
    at = where(ports, tapped)
    w, v = program.add_variables("tap_voltage", at), v_bus[at.rows]
    program.add_range("tap", at, v + w, v * lowest[at.rows], v * highest[at.rows])
    v_from = v_bus * np.where(tapped, 1.0, highest) + at.spread(w)

    shifting = may_close & (ports.shift_min < ports.shift_max)
    at = where(ports, shifting)
    shift = at.spread(program.add_variables("shift", at, ports.shift_min[at.rows], ports.shift_max[at.rows]))
    gamma = ports.shift - (shift + np.where(shifting, 0.0, ports.shift_min))
    return Terminals(v_from, vm[ports.to_node], bus_angle + gamma, bus_angle)
