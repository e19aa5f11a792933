"""The arguments of `read` that concern the data as a whole, not how one table is parsed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .designs import DEFAULT_DESIGN, Design


@dataclass(frozen=True)
class Request:
    """Each field means what the argument of that name does in `read`."""

    negative_controls: object = None
    cumulative: bool = True
    by: Sequence[str] | None = None
    exclude: object = None
    look_order: Iterable[object] | None = None
    date_format: str | None = None
    keep_extreme: bool = False
    design: Design = DEFAULT_DESIGN
    strata: Sequence[str] = ()
    accept_falls: bool = False
