"""Thermal limits, as tangents to the circle p**2 + q**2 <= rating**2 at each end."""

import numpy as np

from pwlac_fast.model.branches import BranchVariables
from pwlac_fast.model.context import Context
from pwlac_fast.model.program import Where
from pwlac_fast.model.settings import RatingCuts


def add_ratings(context: Context, branches: BranchVariables, may_close: np.ndarray) -> None:
    ports = context.network.ports
    cuts = context.form.cuts or _polygons(context)
    wanted = may_close[cuts.port] & np.isfinite(ports.rating[cuts.port])
    sides = cuts.direction.shape[1]
    for end, name in enumerate(("rating_from", "rating_to")):
        kept = wanted & (cuts.end == end)
        at, direction = Where(ports, cuts.port[kept]), cuts.direction[kept].ravel()
        parts, p, q = at.in_parts(sides), branches.flows[2 * end], branches.flows[2 * end + 1]
        limit = branches.closed[at.rows] * ports.rating[at.rows] + context.slack(f"{name}_excess", at)
        cos, sin = np.round([np.cos(direction), np.sin(direction)], 14)
        loading = p[parts.rows] * cos + q[parts.rows] * sin
        context.program.add_rows(name, parts, loading, "<=", limit[np.repeat(np.arange(len(at)), sides)])


def _polygons(context: Context) -> RatingCuts:
    """Even sides for a fit of the whole range. Around a state they crowd toward its flow."""
    size, sides, windows = len(context.network.ports), context.form.rating_sides, context.surrogate.windows
    turn = (np.arange(sides) - sides // 2) * (2 / sides)
    if windows is None:
        direction = np.broadcast_to(np.pi * turn, (2 * size, sides))
    else:
        flows = context.surrogate.evaluate(*windows.centre.T)
        heading = np.arctan2(flows[:, 1::2], flows[:, ::2]).reshape(-1, 1)
        direction = heading + np.pi * turn * np.abs(turn)
    return RatingCuts(np.repeat(np.arange(size), 2), np.tile([0, 1], size), direction)
