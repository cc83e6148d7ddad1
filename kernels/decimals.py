"""A compiled scanner for the huge tables of plain decimals in the largest MATPOWER cases."""

import numpy as np
from numba import types

from pwlac_fast.kernels.compiling import FLAT, Kernel

_TAB, _NEWLINE, _SPACE, _PERCENT, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SEMICOLON, _E = b"\t\n %+-.09;e"
_LOWER_CASE = 0x20
# One product or quotient of two exact doubles is rounded correctly, so these bounds give strtod's bits.
_EXACT_DIGITS = 2**53
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])


def scan_table(body: str) -> np.ndarray | None:
    """The table, or None if it has ragged rows or anything but short decimals and comments."""
    text = np.frombuffer(f"{body}\n".encode(errors="replace"), dtype=np.uint8)
    values = np.empty(len(text) // 2)
    count, width = SCAN(text, _EXACT_POWERS, values)
    return values[:count].reshape(-1, width) if count > 0 else None


def _scan(text: np.ndarray, powers: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """The count of values and the width of a row. `text` ends in a newline, which stops every inner loop."""
    at = count = row_start = width = 0
    while at < len(text):
        letter = text[at]
        if (letter == _SPACE) | (letter == _TAB):
            at += 1
        elif letter == _PERCENT:
            while text[at] != _NEWLINE:
                at += 1
        elif (letter == _NEWLINE) | (letter == _SEMICOLON):
            if count > row_start:
                if width and count - row_start != width:
                    return -1, 0
                width, row_start = count - row_start, count
            at += 1
        else:
            sign = -1.0 if letter == _MINUS else 1.0
            at += letter == _MINUS
            digits = length = power = fraction = 0
            while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and not fraction):
                if text[at] == _POINT:
                    fraction = 1
                else:
                    digits = digits * 10 + (int(text[at]) - _ZERO)
                    length, power = length + 1, power - fraction
                    if digits > _EXACT_DIGITS:
                        return -1, 0
                at += 1
            if text[at] | _LOWER_CASE == _E:
                direction = -1 if text[at + 1] == _MINUS else 1
                at += 2 if (text[at + 1] == _MINUS) | (text[at + 1] == _PLUS) else 1
                exponent, start = 0, at
                while _ZERO <= text[at] <= _NINE and at - start < 4:
                    exponent, at = exponent * 10 + (int(text[at]) - _ZERO), at + 1
                if at == start:
                    return -1, 0
                power += direction * exponent
            after = text[at]
            ended = (after == _TAB) | (after == _SPACE) | (after == _SEMICOLON) | (after == _NEWLINE)
            if not (length and ended and abs(power) < len(powers)):
                return -1, 0
            out[count] = sign * (digits / powers[-power] if power < 0 else digits * powers[power])
            count += 1
    return count, width


# Not among the fit's kernels, so that only a large file pays for loading it.
SCAN = Kernel(_scan, (types.Array(types.uint8, 1, "C", readonly=True), FLAT, FLAT))
