"""Progress bars for terminals and notebooks."""

import sys
import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

from .calling_thread import exclusive

_T = TypeVar("_T")


def track(items: Iterable[_T], label: str, total: int, show: bool) -> Iterable[_T]:
    """Show a bar once the step has taken two seconds; quick steps stay silent."""
    if not show:
        return items
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    pause = 0.2 if interactive else 10.0
    return _bar()(items, desc=label, total=total, delay=2, mininterval=pause, leave=False)


@cache
@exclusive
def _bar() -> Any:
    with warnings.catch_warnings():
        # Without ipywidgets tqdm complains, then draws a text bar, which serves as well.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    return tqdm
