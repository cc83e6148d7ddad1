"""The least-squares fit with continuity built in.

Continuity across the angle makes all pieces share their voltage slopes. The unknowns are then those two
slopes and the value at each knot, and the matrix is tridiagonal with two full rows and columns.
"""

import numpy as np

from pwlac_fast.kernels import layout as at
from pwlac_fast.kernels.compiling import TABLE, helper, kernel
from pwlac_fast.kernels.lanes import LANES, Lanes, Rows, all_lanes, lanes_of, maximum, minimum, splat, where

SINGULAR = 1e-10  # a relative pivot below this means that the nodes do not determine the fit
_RIDGE = 1e-9  # then this share of the weight pulls towards the tangent, which picks the smallest norm
ROWS_PER_KNOT = 4  # of the workspace: the inverse pivot, and the couplings with u, w and the next knot


@helper
def _eliminate(cells: Rows, pieces: int, ridge: Lanes, work: Rows, out: Rows) -> tuple[Lanes, Lanes]:
    """Solve for all four flows. Returns the least relative pivot and the total weight."""
    size, zero = pieces + 3, splat(0.0)
    uu, uw, ww, total = ridge, zero, ridge, zero
    diagonal, carried, by_u, by_w, least = ridge, zero, zero, zero, splat(1.0)
    for flow in range(4):
        out[flow * size], out[flow * size + 1], out[flow * size + 2] = zero, zero, zero
    for knot in range(pieces + 1):
        row, link = knot * at.CELL_ROWS, zero
        if knot < pieces:
            uu, uw, ww = uu + cells[row + at.UU], uw + cells[row + at.UW], ww + cells[row + at.WW]
            link, diagonal = cells[row + at.LEFT_RIGHT], diagonal + cells[row + at.LEFT_LEFT]
            by_u, by_w = by_u + cells[row + at.U_LEFT], by_w + cells[row + at.W_LEFT]
            total = total + cells[row + at.LEFT_LEFT] + 2.0 * link + cells[row + at.RIGHT_RIGHT]
        least = minimum(least, (diagonal - carried) / maximum(diagonal, 1e-100))
        inverse = 1.0 / maximum(diagonal - carried, 1e-100)
        work[4 * knot], work[4 * knot + 1], work[4 * knot + 2], work[4 * knot + 3] = inverse, by_u, by_w, link
        uu, uw, ww = uu - by_u * by_u * inverse, uw - by_u * by_w * inverse, ww - by_w * by_w * inverse
        for flow in range(4):
            base, gradient = flow * size, row + at.GRADIENT + 4 * flow
            if knot < pieces:
                out[base] += cells[gradient]
                out[base + 1] += cells[gradient + 1]
                out[base + 2 + knot] += cells[gradient + 2]
                out[base + 3 + knot] = cells[gradient + 3] - link * inverse * out[base + 2 + knot]
            out[base] -= by_u * inverse * out[base + 2 + knot]
            out[base + 1] -= by_w * inverse * out[base + 2 + knot]
        if knot < pieces:
            diagonal, carried = ridge + cells[row + at.RIGHT_RIGHT], link * link * inverse
            by_u = cells[row + at.U_RIGHT] - link * inverse * by_u
            by_w = cells[row + at.W_RIGHT] - link * inverse * by_w

    per_uu = 1.0 / maximum(uu, 1e-100)
    ww = ww - uw * uw * per_uu
    for flow in range(4):
        base, value = flow * size, zero
        w_slope = (out[base + 1] - uw * per_uu * out[base]) / maximum(ww, 1e-100)
        u_slope = (out[base] - uw * w_slope) * per_uu
        out[base], out[base + 1] = u_slope, w_slope
        for knot in range(pieces, -1, -1):
            known = work[4 * knot + 1] * u_slope + work[4 * knot + 2] * w_slope + work[4 * knot + 3] * value
            value = (out[base + 2 + knot] - known) * work[4 * knot]
            out[base + 2 + knot] = value
    return minimum(least, minimum(uu, ww) / maximum(total, 1e-100)), total


@kernel(TABLE, TABLE, TABLE, TABLE)
def solve_direct(cells: np.ndarray, work: np.ndarray, solutions: np.ndarray, pivots: np.ndarray) -> None:
    """Fill `solutions`, and the one row of `pivots` with how well each branch is conditioned."""
    pieces = len(cells) // at.CELL_ROWS
    for first in range(0, cells.shape[1], LANES):
        sums, out = lanes_of(cells, first), lanes_of(solutions, first)
        pivot, total = _eliminate(sums, pieces, splat(0.0), lanes_of(work, 0), out)
        sound = pivot >= SINGULAR
        if not all_lanes(sound):
            _eliminate(sums, pieces, where(sound, 0.0, _RIDGE * total + 1e-60), lanes_of(work, 0), out)
        lanes_of(pivots, first)[0] = where(sound, pivot, 0.0)
