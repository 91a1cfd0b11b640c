"""How the loop's process answers its parent, and shows meanwhile that it is alive.

A call may take long, as when the disk is slow, while the loop goes on. A process that has hung or
was stopped leaves its voltages on, so the parent must tell the two apart within seconds.
"""

import pickle
import threading
import time
from contextlib import suppress
from typing import Any, BinaryIO

PULSE_S = 0.5


class Answers:
    """Writes (number of the call, result). While one is owed, it writes (0, None) now and then."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe, self._lock, self._is_owed = pipe, threading.Lock(), False
        threading.Thread(target=self._beat, name="pulse", daemon=True).start()

    def owe(self) -> None:
        self._is_owed = True

    def give(self, number: int, result: Any) -> None:
        self._is_owed = False
        self._write(number, result)

    def _write(self, number: int, result: Any) -> None:
        with self._lock:
            self._pipe.write(pickle.dumps((number, result)))
            self._pipe.flush()

    def _beat(self) -> None:
        with suppress(OSError):  # The parent has gone.
            while True:
                time.sleep(PULSE_S)
                if self._is_owed:
                    self._write(0, None)
