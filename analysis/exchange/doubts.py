"""What a reader doubts but does not refuse. It travels on with the data, or else goes to stderr."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_logger = logging.getLogger(__name__)
# Whoever collects a doubt will show it, so only a log that the user has set up gets it as well.
_quiet_logger = _logger.getChild("collected")
_quiet_logger.addHandler(logging.NullHandler())

_collected: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


def doubt(sentence: str) -> None:
    """Add a doubt to those being collected, and log it."""
    if (found := _collected.get()) is None:
        _logger.warning(sentence)
    else:
        found.append(sentence)
        _quiet_logger.warning(sentence)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Yield a list that receives every doubt raised meanwhile."""
    found: list[str] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)
