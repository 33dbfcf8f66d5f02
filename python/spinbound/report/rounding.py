"""Numbers spelled for people: to a number of digits, or to the precision of their error."""

from __future__ import annotations

import math

_PLAIN = range(-5, 10)  # the powers of ten that are written without an exponent
_MOST_DIGITS = 15


def significant(value: float, digits: int, *, trim: bool = False) -> str:
    """Round to `digits` significant digits; `trim` drops zeros that end the fraction."""
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else str(value)
    power = _power(value, digits)
    if trim:  # there is no error to say that whole digits mean nothing, so keep them
        whole = power in _PLAIN and power >= digits
        return f"{value:.0f}" if whole else f"{value:.{digits}g}"
    return _to_place(value, power - digits + 1)


def to_error(value: float, error: float) -> str:
    """Round to the second significant digit of `error`, or to six digits if it is 0 or inf."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return significant(value, 6, trim=True)
    place = _power(error, 2) - 1
    if 1 <= abs(value) < 10.0**place:  # 20 +/- 5e8 would read as a value of zero
        return significant(value, 2, trim=True)
    return _to_place(value, place)


def plus_minus(value: float, error: float) -> str:
    """Spell a value with its error, as in "12.30 ± 0.45"."""
    return f"{to_error(value, error)} ± {significant(error, 2)}"


def percent(share: float, digits: int = 2) -> str:
    """Spell a fraction as a percentage."""
    return f"{significant(100 * share, digits)}%"


def _power(value: float, digits: int) -> int:
    """The power of ten of the first digit, after rounding: 0.0996 to two digits has -1."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _to_place(value: float, place: int) -> str:
    """Round to a multiple of 10**place."""
    if abs(value) < 1e308:
        value = round(value, -place) + 0.0  # adding zero turns -0.0 into 0.0
    if value == 0:
        return f"{0:.{max(-place, 0)}f}" if place + 1 in _PLAIN else "0"
    power = _power(value, _MOST_DIGITS)
    place = max(place, power - _MOST_DIGITS + 1)
    if power in _PLAIN:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{power - place}e}"
