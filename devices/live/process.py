"""The process of the live loop. It serves calls from its parent, and ends when they end."""

import gc
import os
import sys
from typing import Any

from bigg.core.child import Service
from bigg.devices.live.loop import LoopService


class LoopProcess(Service):
    def __init__(self) -> None:
        self._loop: LoopService | None = None
        sys.setswitchinterval(0.001)

    def start(self, *arguments: Any) -> None:
        self._loop = LoopService(*arguments)
        gc.freeze()  # A full collection would otherwise stop every thread for long.

    def call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        assert self._loop
        return self._loop.call(method, arguments)

    def close(self) -> None:
        if self._loop:
            self._loop.close()
        os._exit(0)  # Tearing the libraries down takes a second, and the parent would wait.
