"""Numbers and other people's text, as a reader should see them."""

import math
import re

import numpy as np

from .._support import look_label

# Controls, marks that reorder or hide text, and what UTF-8 cannot hold. Joiners are left alone,
# since Persian and Indic words need them.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff\ufffe\uffff"
    "\ud800-\udfff]"
)


def spelled_out(text: str) -> str:
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, but with every whole one, and no exponent."""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{min(max(decimals, 0), 8)}f}".replace("-", "−")


def count(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if value == round(value) else rounded(value, digits)


def ratio(log_ratio: float) -> str:
    if log_ratio > math.log(1000):
        return "∞" if math.isinf(log_ratio) else "over 1,000"
    value = math.exp(log_ratio)
    if 0 < value < 0.005:
        return "under 0.01"
    return f"{value:.2f}" if 0 < value < 9.995 else rounded(value)


def percent(share: float) -> str:
    if 0 < share < 1e-4:
        return "under 0.01%"
    text = rounded(100 * share, 2)
    return (text.rstrip("0").rstrip(".") if "." in text else text) + "%"


def when(look: object) -> str:
    return f"{'on' if isinstance(look, np.datetime64) else 'at look'} {look_label(look)}"


def several(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
