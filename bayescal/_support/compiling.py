"""The ways in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, keep the result on disk, and release the GIL for threads."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def hot(function: _F) -> _F:
    """A small kernel for inner loops: a call would cost more than its body. Sums may reorder."""
    options: dict[str, Any] = {"forceinline": True, "fastmath": {"reassoc", "contract"}}
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))


def inlined(function: _F) -> _F:
    """Paste into the calling kernel. Only so can it take a kernel and still be cached."""
    return cast(_F, numba.njit(inline="always", error_model="numpy")(function))
