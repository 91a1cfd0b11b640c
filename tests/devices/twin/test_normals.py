import subprocess
import sys

import numpy as np
import pytest

from bigg.devices.twin.normals import Normals


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_they_are_the_generators_own_numbers_however_they_are_asked_for(dtype):
    normals, rng = Normals(np.random.default_rng(1), dtype), np.random.default_rng(1)
    for shape in [(3,), (0,), (400_001, 3), (7, 2, 5), (600_000,)]:
        found = normals.fill(np.empty(shape, dtype))
        assert np.array_equal(found, rng.standard_normal(shape, dtype))


def test_they_are_still_there_while_python_exits():
    script = (
        "import atexit, numpy as np; from bigg.devices.twin.normals import Normals;"
        "normals = Normals(np.random.default_rng(1), np.float64); normals.fill(np.empty(1));"
        "atexit.register(lambda: print(normals.fill(np.empty(2_000_000))[-1]))"
    )
    last = float(subprocess.check_output([sys.executable, "-c", script]))
    assert last == np.random.default_rng(1).standard_normal(2_000_001)[-1]
