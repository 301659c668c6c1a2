"""The fast path for clean SWC text. It declines whatever it cannot read exactly."""

import numpy as np

from arbordex_morph.kernels.compiled import kernel

_POWERS_OF_TEN = 10.0 ** np.arange(23)  # All that a double holds exactly.
_TAB, _LF, _CR, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO = b"\t\n\r #+-.0"
_LOWER_E, _UPPER_E = b"eE"


@kernel
def _halves(value: float) -> tuple[float, float]:
    spread = value * 134217729.0
    high = spread - (spread - value)
    return high, value - high


@kernel
def _divide_long(digits: int, power: float) -> float:
    """Divide an integer of more than 53 bits, correcting the quotient by its exact remainder."""
    rounded = float(digits)
    quotient = rounded / power
    product = quotient * power
    a, b = _halves(quotient)
    c, d = _halves(power)
    product_error = ((a * c - product) + a * d + b * c) + b * d
    return quotient + ((rounded - product) - product_error + (digits - int(rounded))) / power


@kernel
def scan_rows(text: np.ndarray, integers: np.ndarray, reals: np.ndarray) -> int:
    """Fill (id, type, parent, line) and (x, y, z, radius) rows; return their count, or -1.

    `text` ends in a line feed, which stops every inner loop.
    """
    at = row = line = 0
    while at < len(text):
        line += 1
        column = 0
        while True:
            while text[at] == _SPACE or text[at] == _TAB:
                at += 1
            if text[at] == _LF or text[at] == _CR or text[at] == _HASH or column == 7:
                break
            negative = text[at] == _MINUS
            at += negative
            digits = figures = decimals = 0
            start = at
            while 0 <= text[at] - _ZERO <= 9:
                digits = digits * 10 + (text[at] - _ZERO)
                at += 1
            figures = at - start
            if text[at] == _POINT:
                at += 1
                while 0 <= text[at] - _ZERO <= 9:
                    digits = digits * 10 + (text[at] - _ZERO)
                    decimals += 1
                    at += 1
            if not 0 < figures + decimals <= 18 or row == len(integers):
                return -1
            if text[at] == _LOWER_E or text[at] == _UPPER_E:
                sign = -1 if text[at + 1] == _MINUS else 1
                at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
                exponent = 0
                start = at
                while 0 <= text[at] - _ZERO <= 9:
                    exponent = exponent * 10 + (text[at] - _ZERO)
                    at += 1
                decimals -= sign * exponent
                if not (0 < at - start <= 3 and 0 <= decimals <= 18):
                    return -1
            if text[at] > _SPACE:
                return -1
            if 2 <= column <= 5:
                power = _POWERS_OF_TEN[decimals]
                value = digits / power if digits < 2**53 else _divide_long(digits, power)
                reals[row, column - 2] = -value if negative else value
            else:
                if decimals:
                    if digits % 10**decimals:
                        return -1
                    digits //= 10**decimals
                integers[row, min(column, 2)] = -digits if negative else digits
            column += 1
        if column == 7:
            integers[row, 3] = line
            row += 1
        elif column:
            return -1
        while text[at] != _LF:
            if text[at] == 0 or (text[at] == _CR and text[at + 1] != _LF):
                return -1
            at += 1
        at += 1
    return row
