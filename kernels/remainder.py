"""A flow as its tangent at the centre of the frame, plus a remainder.

Only the remainder is fitted. It is formed with no cancellation, so a window of 1e-9 is as well
conditioned as one of 0.5. All four flows are sums of v_from**2, v_to**2 and the real and imaginary parts
of v_from v_to exp(j z), where z is the angle from the centre.
"""

from typing import NamedTuple

from pwlac_fast.kernels import layout as at
from pwlac_fast.kernels.compiling import helper, inline
from pwlac_fast.kernels.lanes import Lanes, Rows, splat
from pwlac_fast.kernels.trigonometry import sin_cos

MIX_ROWS = 16  # for each flow, its multiples of those four terms


class Pair(NamedTuple):
    """The parts of the remainders that depend on the voltages alone."""

    from_square: Lanes  # remainder of v_from**2
    to_square: Lanes
    cross: Lanes  # remainder of v_from v_to
    change: Lanes  # v_from v_to, less its value at the centre
    product: Lanes


@inline
def voltage_pair(frame: Rows, u: Lanes, w: Lanes) -> Pair:
    x = frame[at.FROM_PER_U] * u + frame[at.FROM_PER_W] * w
    y = frame[at.TO_PER_U] * u + frame[at.TO_PER_W] * w
    v_from, v_to = frame[at.CENTRE], frame[at.CENTRE + 1]
    change = x * y + v_from * y + v_to * x
    return Pair(x * x, y * y, x * y, change, v_from * v_to + change)


@helper
def find_mix(port: Rows, frame: Rows, mix: Rows) -> None:
    sine, cosine = sin_cos(frame[at.CENTRE + 2])
    for end in range(2):
        own, mutual = (at.YTT, at.YTF) if end else (at.YFF, at.YFT)
        sense, p, q = 1.0 - 2.0 * end, 8 * end, 8 * end + 4
        real = port[mutual] * cosine + sense * port[mutual + 1] * sine
        imaginary = sense * port[mutual] * sine - port[mutual + 1] * cosine
        mix[p + end], mix[q + end] = port[own], -port[own + 1]
        mix[p + 1 - end], mix[q + 1 - end] = splat(0.0), splat(0.0)
        mix[p + 2], mix[p + 3] = real, -sense * imaginary
        mix[q + 2], mix[q + 3] = imaginary, sense * real
