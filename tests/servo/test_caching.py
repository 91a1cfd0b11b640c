"""numba's cache, when a function calls one in another file."""

import sys
from importlib import import_module

LAW = "from numba import njit\n@njit\ndef law(x): return {}\n"
LOOP = """
from bigg.servo.caching import compiled_with
from changing_law import law

@compiled_with(law)
def loop(x): return law(x)
"""


def test_the_cache_is_used_until_the_callee_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(LOOP)
    found = []
    for law in ("x + 1", "x + 1", "x + 200"):
        (tmp_path / "changing_law.py").write_text(LAW.format(law))
        loop = import_module("caller").loop
        found.append((loop(1), len(loop.stats.cache_hits)))
        del sys.modules["caller"], sys.modules["changing_law"]
    assert found == [(2, 0), (2, 1), (201, 0)]
