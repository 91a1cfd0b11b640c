"""The twin's short cuts past the fits and the drivers must not change what it measures."""

import numpy as np
import pytest

from bigg import load_config
from bigg.devices.twin import voltmeters
from bigg.session.assembly import open_bench


def ticks(tmp_path, monkeypatch, keeps_every):
    monkeypatch.setattr(voltmeters, "TWIN_KEEPS_EVERY", keeps_every)
    with open_bench(load_config(), tmp_path, seed=3) as bench:
        bench.servo.mode.set("lock").wait()
        bench.clock.sleep(1500)
        bench.runner.flush()
        return bench.runner.ticks(bench.clock.now() - 1400)


def test_drawn_voltages_agree_with_fitted_ones(tmp_path, monkeypatch):
    fitted, drawn = (ticks(tmp_path, monkeypatch, every) for every in (1, 10**9))
    assert np.array_equal(fitted["dac1_V"], drawn["dac1_V"])
    for column in ("v1_V", "v2_V", "alpha_rad"):
        errors = []
        for rows in (fitted, drawn):
            # The DAC moves in steps of 1 mV, and the voltage with it.
            dac_V = np.round(rows["dac2_V" if column == "v2_V" else "dac1_V"], 3)
            errors.append(rows[column] - np.polyval(np.polyfit(dac_V, rows[column], 1), dac_V))
        assert errors[0].std() == pytest.approx(errors[1].std(), rel=0.08)
        difference = fitted[column] - drawn[column]
        assert abs(difference.mean()) < 1e-6  # 0.03 ppm of a voltage.


@pytest.mark.parametrize("integration_s", [0.1, 1.0])
def test_bridge_readings_are_those_that_the_driver_would_give(tmp_path, integration_s):
    quake = {"kind": "earthquake", "at": 50.3, "duration": 1, "size": 20e-6}
    settings = {"bridge.integration_time": integration_s, "twin.faults": [quake]}

    def swing(is_all_driven):
        rows = []
        with open_bench(load_config(settings=settings), tmp_path, seed=3) as bench:
            if is_all_driven:
                bench.bridge.read_on = lambda until_s: []
            bench.recorder.append = lambda stream, new: rows.extend(new * (stream == "bridge"))
            bench.bridge.pair.put(13)
        return np.array(rows)

    quick, driven = swing(False), swing(True)
    assert quick[:, :3] == pytest.approx(driven[:, :3], abs=1e-6)
    assert np.ptp(driven[:, 3]) > 1e-14
    assert quick[:, 3:] == pytest.approx(driven[:, 3:], abs=1.1e-18)  # The last digit shown.
