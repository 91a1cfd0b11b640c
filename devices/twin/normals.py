"""Normal random numbers that a second core draws ahead: they are a tenth of the twin's work."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

_BLOCK = 2**19


class Normals:
    """Gives the numbers that `rng.standard_normal` would, in the same order."""

    def __init__(self, rng: np.random.Generator, dtype: type[np.floating]) -> None:
        self._draw: Callable[[], Any] = partial(rng.standard_normal, _BLOCK, dtype)
        self._pool = ThreadPoolExecutor(1, "noise")
        self._ready = np.empty(0, dtype)
        self._next: Callable[[], Any] = self._draw

    def fill(self, array: np.ndarray) -> np.ndarray:
        """Fill a contiguous array with the next numbers, and return it."""
        rest = array.reshape(-1)
        while len(rest):
            if not len(self._ready):
                self._ready, self._next = self._next(), self._draw
                with suppress(RuntimeError):  # A pool takes no work while the bench parks at exit.
                    self._next = self._pool.submit(self._draw).result
            count = min(len(rest), len(self._ready))
            rest[:count] = self._ready[:count]
            rest, self._ready = rest[count:], self._ready[count:]
        return array
