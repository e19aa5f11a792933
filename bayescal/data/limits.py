"""Sizes past which input is refused, all well above real use."""

from .._support import InputError

MAX_ROWS = 5_000_000
MAX_LOOKS = 10_000
MAX_GROUPS = 10_000
MAX_NAME_LENGTH = 1_000
MAX_COUNT = 1_000_000_000
MAX_CENSORED = 1_000
MAX_CELLS = 50_000_000
MAX_UNPACKED_BYTES = 2_000_000_000


def check_limit(size: int, limit: int, what: str) -> None:
    """Raise if `size` is past `limit`. `what` names what is counted, such as "rows in a.csv"."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {limit:,}.")
