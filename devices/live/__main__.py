"""The process of the live loop. It serves calls from its parent, and ends when they end."""

import gc
import os
import sys
from typing import Any

from bigg.core.child import Service, serve


class LoopProcess(Service):
    def __init__(self) -> None:
        from bigg.devices.live.loop import LoopService  # Once the signals are ignored.

        self._make_loop = LoopService
        self._loop: LoopService | None = None
        sys.setswitchinterval(0.001)

    def start(self, *arguments: Any) -> None:
        self._loop = self._make_loop(*arguments)
        gc.freeze()  # A full collection would otherwise stop every thread for long.

    def call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        assert self._loop
        return self._loop.call(method, arguments)

    def close(self) -> None:
        if self._loop:
            self._loop.close()


serve(LoopProcess)
os._exit(0)  # Tearing the libraries down takes a second, during which the parent would wait.
