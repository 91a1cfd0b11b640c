"""Normal random numbers that a second core draws ahead: they are a tenth of the twin's work."""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

_BLOCK = 2**19


class Normals:
    """Gives the numbers that `rng.standard_normal` would, in the same order."""

    def __init__(self, rng: np.random.Generator, dtype: type[np.floating]) -> None:
        pool = ThreadPoolExecutor(1, "noise")
        self._draw = lambda: pool.submit(rng.standard_normal, _BLOCK, dtype)
        self._ready = np.empty(0, dtype)
        self._next: Future[np.ndarray] | None = None  # A twin without noise draws none.

    def fill(self, array: np.ndarray) -> np.ndarray:
        """Fill a contiguous array with the next numbers, and return it."""
        rest = array.reshape(-1)
        while len(rest):
            if not len(self._ready):
                self._ready, self._next = (self._next or self._draw()).result(), self._draw()
            count = min(len(rest), len(self._ready))
            rest[:count] = self._ready[:count]
            rest, self._ready = rest[count:], self._ready[count:]
        return array
