"""Running callbacks in the main thread, which has nothing to do while a plan runs."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

from bluesky.utils import DefaultDuringTask

_POLL_S = 0.05
_log = logging.getLogger("bigg")


class Foreground(DefaultDuringTask):
    """Give it to a RunEngine as `during_task`, and subscribe it.

    The plan never waits for the `callbacks`, so an analysis or a plot cannot delay a timed move,
    and any kind of window works. `idlers` are called between documents. None can end a run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.callbacks: list[Callable[[str, dict[str, Any]], object]] = []
        self.idlers: list[Callable[[], object]] = []
        self._waiting: deque[tuple[str, dict[str, Any]]] = deque()
        self._told: set[str] = set()

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        self._waiting.append((name, doc))

    def block(self, blocking_event: threading.Event) -> None:
        is_over = False
        while not is_over:
            is_over = blocking_event.wait(_POLL_S)
            while self._waiting:
                document = self._waiting.popleft()
                for callback in self.callbacks:
                    self._try(callback, *document)
            for idler in self.idlers:
                self._try(idler)

    def _try(self, function: Callable[..., object], *arguments: Any) -> None:
        try:
            function(*arguments)
        except Exception as error:
            if repr(error) not in self._told:
                self._told.add(repr(error))
                _log.warning("The live display failed, and the run goes on: %r", error)
