"""The package's one error type and one warning type."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

from .calling_thread import on_calling_thread

_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """Data, a file or an option cannot be used. The message says where and why."""


class BayescalWarning(UserWarning):
    """A result was produced, but something limits how far it can be trusted."""


@on_calling_thread
def warn(message: str) -> None:
    """Warn at the user's own line, however deep inside the package the cause is."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BayescalWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather our warnings instead of showing them. Unlike `catch_warnings`, safe in threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Gather our warnings, and give them too once the block has ended."""
    try:
        with collected_warnings() as messages:
            yield messages
    finally:
        for message in messages:
            warn(message)
