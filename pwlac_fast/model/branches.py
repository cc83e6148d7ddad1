"""Two-ports: on or off, fitted or short-circuited. The paper's (5) to (8).

A flow is a1 * v_from + a2 * v_to + h(angle). Each voltage is multiplied by the port's binary, so an open
port carries exactly nothing, with no big-M on the flow.
"""

from dataclasses import dataclass

import numpy as np

from pwlac_fast.grid.topology import live_ports
from pwlac_fast.model.angle_bounds import closed_reach, open_reach
from pwlac_fast.model.context import Context
from pwlac_fast.model.expression import Expr
from pwlac_fast.model.pieces import add_increments, add_multiple_choice
from pwlac_fast.model.program import where
from pwlac_fast.model.short_circuits import add_short_circuits
from pwlac_fast.model.transformers import Terminals

FLOW_NAMES = ("p_from", "q_from", "p_to", "q_to")


@dataclass(frozen=True)
class BranchVariables:
    closed: Expr
    bypassed: Expr
    flows: list[Expr]


def switchable_ports(context: Context) -> np.ndarray:
    ports, live = context.network.ports, context.state.energised
    return context.choices.switchable & live[ports.from_node] & live[ports.to_node]


def add_branches(context: Context, terminals: Terminals) -> BranchVariables:
    program, ports, state = context.program, context.network.ports, context.state
    switchable, live = switchable_ports(context), live_ports(context.network, state)
    may_close, fixed = switchable | live, live & ~switchable
    closed = context.on_off("closed", where(ports, switchable), live)

    # A port is either fitted or a short circuit when closed. Only a compensator can choose.
    choosing = may_close & ports.bypassable & context.choices.bypassable & ~ports.short
    shorted = may_close & ~choosing & (ports.short | state.bypassed)
    at = where(ports, choosing)
    bypassed = at.spread(program.add_binaries("bypassed", at))
    both = where(ports, choosing & switchable)
    program.add_rows("bypassed_if_closed", both, bypassed[both.rows], "<=", closed[both.rows])
    fitted = may_close & ~shorted
    carrying, joined = closed * fitted - bypassed, closed * shorted + bypassed

    reach = closed_reach(context)
    # What the angle can be while a port's own equations have let go.
    loose = np.abs(reach).max(axis=1) + np.abs(ports.shift)
    loose[switchable] = open_reach(context.network, reach, fixed, switchable)

    flows = _add_fitted(context, terminals, fitted, switchable | choosing, carrying, reach, loose)
    through = add_short_circuits(context, terminals, shorted | choosing, switchable | choosing, joined, loose)
    flows = [fit + short for fit, short in zip(flows, through, strict=True)]
    _add_angle_limits(context, terminals.bus_angle, may_close, shorted | choosing, closed, loose)

    if context.form.flow_variables:
        at = where(ports, may_close)
        for k, name in enumerate(FLOW_NAMES):
            flow = program.add_variables(name, at)
            program.add_rows(f"{name}_fit", at, flow, "==", flows[k][at.rows])
            flows[k] = at.spread(flow)
    return BranchVariables(closed, bypassed + state.bypassed * ~choosing, flows)


def _add_fitted(
    context: Context,
    terminals: Terminals,
    fitted: np.ndarray,
    optional: np.ndarray,
    carrying: Expr,
    reach: np.ndarray,
    loose: np.ndarray,
) -> list[Expr]:
    program, ports, surrogate = context.program, context.network.ports, context.surrogate
    always, maybe = where(ports, fitted & ~optional), where(ports, fitted & optional)
    by_choice = fitted & (optional | (context.form.piece_binaries & (surrogate.pieces > 1)))
    choice = add_multiple_choice(context, where(ports, by_choice), reach, carrying)
    steps = add_increments(context, where(ports, fitted & ~by_choice), reach)

    gap, stiffness = terminals.angle - choice.angle - steps.angle, np.abs(ports.yft)
    program.add_rows("angle", always, (gap * stiffness)[always.rows], "==", 0.0)
    room = ((1 - carrying) * loose)[maybe.rows]
    program.add_range("open_angle", maybe, gap[maybe.rows], -room, room)
    empty = where(ports, fitted & ~surrogate.usable & (optional | (context.form.violation_cost is None)))
    program.add_rows("no_feasible_region", empty, carrying[empty.rows], "<=", 0.0)

    def when_carrying(name: str, v: Expr, low: np.ndarray, high: np.ndarray) -> Expr:
        rows = maybe.rows
        product = program.add_product(name, maybe, carrying[rows], v[rows], low[rows], high[rows])
        return always.spread(v[always.rows]) + maybe.spread(product)

    v_from = when_carrying("v_from_closed", terminals.v_from, ports.v_from_min, ports.v_from_max)
    v_to = when_carrying("v_to_closed", terminals.v_to, ports.v_to_min, ports.v_to_max)
    if surrogate.windows is not None:
        at, (centre, half_width) = (
            where(ports, fitted),
            (surrogate.windows.centre, surrogate.windows.half_width),
        )
        offset = (v_from - v_to - carrying * (centre[:, 0] - centre[:, 1])) * stiffness
        width = half_width[:, 1] * stiffness
        context.soft_window("drop_window", at, offset[at.rows], width[at.rows], context.window_cost[at.rows, 1])
    slope = surrogate.coefficients[:, :, 0]
    return [v_from * slope[:, k, 0] + v_to * slope[:, k, 1] + choice.flows[k] + steps.flows[k] for k in range(4)]


def _add_angle_limits(
    context: Context, angle: Expr, may_close: np.ndarray, shorted: np.ndarray, closed: Expr, loose: np.ndarray
) -> None:
    """Rows for the angle limits that the reach of the pieces does not already hold."""
    ports = context.network.ports
    moved = (ports.shift_min != ports.shift) | (ports.shift_max != ports.shift)
    needed = may_close & (moved | shorted | context.form.elastic_limits)
    room = loose + np.abs(ports.shift_min - ports.shift) + np.abs(ports.shift_max - ports.shift)
    for name, sign, limit in (("angle_min", -1, ports.angle_min), ("angle_max", 1, ports.angle_max)):
        at = where(ports, needed & np.isfinite(limit))
        bound = closed[at.rows] * (sign * limit[at.rows]) + (1 - closed[at.rows]) * room[at.rows]
        context.program.add_rows(name, at, angle[at.rows] * sign, "<=", bound + context.slack(f"{name}_excess", at, 10))
