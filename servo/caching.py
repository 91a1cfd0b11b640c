"""Compiled code that calls the control step from another file."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

from numba import njit


def compiled_with(*callees: Any, **options: Any) -> Callable[[Any], Any]:
    """Like `njit(cache=True)`, but a change in the file of one of the `callees` compiles anew.

    numba's cache watches only a function's own file, so a changed control law would run as its
    stale copy. The cache goes by the function's name, which thus gets a digest of those files.
    """
    sources = "".join(inspect.getsource(inspect.getmodule(f.py_func)) for f in callees)  # type: ignore[arg-type]

    def compile_function(function: Any) -> Any:
        function.__qualname__ += "_" + hashlib.sha256(sources.encode()).hexdigest()[:16]
        return njit(cache=True, **options)(function)

    return compile_function
