"""The largest box that holds the anchor and has its vertices in the feasible region.

A primal-dual interior-point method with a fixed number of steps, so that all lanes keep in step. Its six
unknowns are the shares of the way from the anchor to each face of the outer box. It maximises the
logarithm of the volume, with |S / rating|**2 <= 1 at both ends of each vertex. The two vertices with both
voltages low are left out: they carry less than their neighbours.
"""

from pwlac_fast.kernels import layout as at
from pwlac_fast.kernels.compiling import helper, inline
from pwlac_fast.kernels.lanes import Lanes, Rows, all_lanes, maximum, minimum, splat, where
from pwlac_fast.kernels.region import rated_angles
from pwlac_fast.kernels.trigonometry import sin_cos

_STEPS = 12  # on real branches, the volume is then within 1e-6 of where it settles
_RATINGS = 12
_PAIRS = 24  # of a slack and its multiplier: the ratings, then share >= 0, then share <= 1
_SHARE, _NOT_SHARE = _RATINGS, _RATINGS + 6

# Rows of the workspace.
_SLACK, _DUAL, _SLACK_STEP, _DUAL_STEP, _INVERSE = (k * _PAIRS for k in range(5))
_REACH = 5 * _PAIRS
_FACE = _REACH + 6
_SIN_COS = _FACE + 6
_SLOPES = _SIN_COS + 8  # for each rating: its gradient in three faces, and its residual
_MATRIX = _SLOPES + 4 * _RATINGS
_STEP = _MATRIX + 36
WORK_ROWS = _STEP + 6


@inline
def _faces(constraint: int) -> tuple[int, int, int]:
    """The face of v_from, of v_to and of the angle that meet at this constraint's vertex."""
    vertex = 2 + (constraint >> 1)
    return vertex >> 2, 2 + ((vertex >> 1) & 1), 4 + (vertex & 1)


@helper
def _add_ratings(region: Rows, work: Rows, barrier: Lanes) -> None:
    """Linearise each rating, and add it to Newton's equations with the Gauss-Newton curvature."""
    for k in range(4):
        sine, cosine = sin_cos(work[_FACE + 4 + (k >> 1)] - region[2 + 3 * (k & 1)])
        work[_SIN_COS + 2 * k], work[_SIN_COS + 2 * k + 1] = sine, cosine
    per_rating = 1.0 / region[at.CAPACITY]
    for k in range(_RATINGS):
        i, j, angle = _faces(k)
        if k & 1:
            i, j = j, i
        a, b = region[3 * (k & 1)] * per_rating, region[3 * (k & 1) + 1] * per_rating
        sine, cosine = b * work[_SIN_COS + 2 * (k & 3)], b * work[_SIN_COS + 2 * (k & 3) + 1]
        own, other = work[_FACE + i], work[_FACE + j]
        # S / rating is x + jy, up to a rotation.
        x, y = own * (a * own - other * cosine), own * other * sine
        x_i, y_i = (2.0 * a * own - other * cosine) * work[_REACH + i], other * sine * work[_REACH + i]
        x_j, y_j = -own * cosine * work[_REACH + j], own * sine * work[_REACH + j]
        x_a, y_a = y * work[_REACH + angle], own * other * cosine * work[_REACH + angle]
        g_i, g_j, g_a = x * x_i + y * y_i, x * x_j + y * y_j, x * x_a + y * y_a
        residual = 0.5 * (x * x + y * y - 1.0) + work[_SLACK + k]
        work[_SLOPES + 4 * k + (k & 1)], work[_SLOPES + 4 * k + 1 - (k & 1)] = g_i, g_j
        work[_SLOPES + 4 * k + 2], work[_SLOPES + 4 * k + 3] = g_a, residual

        dual = work[_DUAL + k]
        stiffness = dual * work[_INVERSE + k]
        push = barrier * work[_INVERSE + k] + stiffness * residual
        work[_STEP + i] -= push * g_i
        work[_STEP + j] -= push * g_j
        work[_STEP + angle] -= push * g_a
        work[_MATRIX + 7 * i] += stiffness * g_i * g_i + dual * (x_i * x_i + y_i * y_i)
        work[_MATRIX + 7 * j] += stiffness * g_j * g_j + dual * (x_j * x_j + y_j * y_j)
        work[_MATRIX + 7 * angle] += stiffness * g_a * g_a + dual * (x_a * x_a + y_a * y_a)
        work[_MATRIX + 6 * min(i, j) + max(i, j)] += stiffness * g_i * g_j + dual * (x_i * x_j + y_i * y_j)
        work[_MATRIX + 6 * i + angle] += stiffness * g_i * g_a + dual * (x_i * x_a + y_i * y_a)
        work[_MATRIX + 6 * j + angle] += stiffness * g_j * g_a + dual * (x_j * x_a + y_j * y_a)


@helper
def _start_equations(region: Rows, work: Rows, barrier: Lanes) -> None:
    """The terms of the volume and of the bounds on the shares. Only the upper triangle is kept."""
    for k in range(36):
        work[_MATRIX + k] = splat(0.0)
    for k in range(_PAIRS):
        work[_INVERSE + k] = 1.0 / work[_SLACK + k]
    for k in range(6):
        work[_FACE + k] = region[at.ANCHOR + (k >> 1)] + work[_REACH + k] * work[_SLACK + _SHARE + k]
    for k in range(6):
        low, high = k & 6, k | 1
        width = work[_REACH + high] * work[_SLACK + _SHARE + high]
        width = width - work[_REACH + low] * work[_SLACK + _SHARE + low]
        gain = abs(work[_REACH + k]) / maximum(width, 1e-100)
        below, above = work[_INVERSE + _SHARE + k], work[_INVERSE + _NOT_SHARE + k]
        work[_STEP + k] = gain + barrier * (below - above)
        bounds = work[_DUAL + _SHARE + k] * below + work[_DUAL + _NOT_SHARE + k] * above
        work[_MATRIX + 7 * k] = gain * gain + bounds
        pair = _MATRIX + 6 * low + high
        work[pair] = work[pair] * gain if k & 1 else gain


@helper
def _solve_equations(work: Rows) -> None:
    for k in range(6):
        work[_MATRIX + 7 * k] = 1.0 / maximum(work[_MATRIX + 7 * k], 1e-30)
        for i in range(k + 1, 6):
            factor = work[_MATRIX + 6 * k + i] * work[_MATRIX + 7 * k]
            work[_STEP + i] -= factor * work[_STEP + k]
            for j in range(i, 6):
                work[_MATRIX + 6 * i + j] -= factor * work[_MATRIX + 6 * k + j]
    for k in range(5, -1, -1):
        step = work[_STEP + k]
        for j in range(k + 1, 6):
            step = step - work[_MATRIX + 6 * k + j] * work[_STEP + j]
        work[_STEP + k] = step * work[_MATRIX + 7 * k]


@helper
def _take_step(work: Rows, barrier: Lanes) -> Lanes:
    """Move as far as keeps every slack and multiplier positive. Returns the next barrier weight."""
    for k in range(_RATINGS):
        i, j, angle = _faces(k)
        row = _SLOPES + 4 * k
        change = work[row] * work[_STEP + i] + work[row + 1] * work[_STEP + j]
        work[_SLACK_STEP + k] = -(change + work[row + 2] * work[_STEP + angle] + work[row + 3])
    for k in range(6):
        work[_SLACK_STEP + _SHARE + k], work[_SLACK_STEP + _NOT_SHARE + k] = work[_STEP + k], -work[_STEP + k]
    slack_fall, dual_fall = splat(0.0), splat(0.0)
    for k in range(_PAIRS):
        dual, growth = work[_DUAL + k], work[_SLACK_STEP + k] * work[_INVERSE + k]
        step = barrier * work[_INVERSE + k] - dual - dual * growth
        work[_DUAL_STEP + k] = step
        slack_fall, dual_fall = maximum(slack_fall, -growth), maximum(dual_fall, -step / dual)
    slack_length, dual_length = 0.99 / maximum(slack_fall, 0.99), 0.99 / maximum(dual_fall, 0.99)
    gap = splat(0.0)
    for k in range(_PAIRS):
        work[_SLACK + k] += slack_length * work[_SLACK_STEP + k]
        work[_DUAL + k] += dual_length * work[_DUAL_STEP + k]
        gap = gap + work[_SLACK + k] * work[_DUAL + k]
    shortfall = 1.0 - minimum(slack_length, dual_length)
    return maximum((0.1 + 0.5 * shortfall * shortfall) * gap * (1 / _PAIRS), 1e-10)


@helper
def _settle_faces(region: Rows, work: Rows) -> None:
    """Take the angles from the closed form, so that the vertices are feasible whatever the method left."""
    anchor, kept = region[at.ANCHOR + 2], splat(1.0)
    for cut in (1e-7, 1e-5, 1e-3, 0.03, 0.3, 1.0, 1.0):
        for k in range(4):
            share = work[_SLACK + _SHARE + k]
            share = kept * where(share > 1 - 1e-6, 1.0, share)
            face = region[at.ANCHOR + (k >> 1)] + work[_REACH + k] * share
            region[at.INNER + k] = where(share >= 1.0, region[at.OUTER + k], face)
        low, high = region[at.OUTER + 4], region[at.OUTER + 5]
        for k in range(4):
            first, last = rated_angles(region, region[at.INNER + (k >> 1)], region[at.INNER + 2 + (k & 1)])
            low, high = maximum(low, first), minimum(high, last)
        region[at.INNER + 4], region[at.INNER + 5] = minimum(low, anchor), maximum(high, anchor)
        holds = (low <= anchor) & (anchor <= high)
        if all_lanes(holds):
            break
        kept = where(holds, kept, 1.0 - cut)


@helper
def find_inner_box(region: Rows, work: Rows) -> None:
    barrier = splat(0.2)
    start = 0.25 * region[at.CAPACITY] / region[at.FROM_END + 1]  # well inside the sheet, however thin
    for k in range(6):
        reach = region[at.OUTER + k] - region[at.ANCHOR + (k >> 1)]
        share = minimum(start / maximum(abs(reach), 1e-100), 0.5)
        work[_REACH + k] = reach
        work[_SLACK + _SHARE + k], work[_SLACK + _NOT_SHARE + k] = share, 1.0 - share
    for k in range(_RATINGS):
        work[_SLACK + k] = splat(0.35)
    for k in range(_PAIRS):
        work[_DUAL + k] = barrier / work[_SLACK + k]
    for _ in range(_STEPS):
        _start_equations(region, work, barrier)
        _add_ratings(region, work, barrier)
        _solve_equations(work)
        barrier = _take_step(work, barrier)
    _settle_faces(region, work)
