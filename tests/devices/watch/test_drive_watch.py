"""A drive that the loop no longer controls goes off within seconds, in any wait."""

import pytest

from bigg import load_config
from bigg.core.errors import Fault
from bigg.session.assembly import open_bench
from bigg.study.simulate import simulate

WAITS = {
    "capture": lambda bench: [bench.servo.mode.put(mode) for mode in ("swing", "lock")],
    "pumping": lambda bench: bench.servo.mode.put("swing"),
    "move": lambda bench: bench.carousel.angle.put(18.0),
    "sleep": lambda bench: bench.jobs.submit(None, lambda: bench.jobs.sleep(3600)).wait(),
}
FAULTS = {
    "dac": lambda bench: bench.runner.set_outage("dac", True),
    "autocollimator": lambda bench: bench.simulation.world.w.__setitem__("beam_lost", 1),
    "generator2": lambda bench: bench.simulation.generator2.power_cycle(),
}


@pytest.mark.parametrize("source", FAULTS)
@pytest.mark.parametrize("wait", WAITS)
def test_every_wait_notices_a_loss_of_control(tmp_path, wait, source):
    with open_bench(load_config(), tmp_path, seed=1) as bench:
        world, struck_s = bench.simulation.world, []

        def strike():
            if wait == "capture" and bench.servo.regime.get() != "capturing":
                world.set_alarm(world.time_s + 5, strike)
                return
            struck_s.append(world.time_s)
            FAULTS[source](bench)

        bench.servo.mode.put("lock")
        world.set_alarm(world.time_s + 12, strike)
        with pytest.raises(Fault) as raised:
            WAITS[wait](bench)
        assert raised.value.source == source
        assert world.time_s - struck_s[0] < 10
        assert world.drive_V(0) == world.drive_V(1) == 0


def test_a_dac_that_dies_in_the_capture_is_named_at_once():
    fault = {"kind": "timeout", "instrument": "dac", "at": 320, "duration": "25min"}
    settings = {"schedule.swings": 1, "schedule.dwell": "15min", "watch.patience": "1h"}
    run = simulate(load_config(settings=settings | {"twin.faults": [fault]}), duration="3h", seed=1)
    faults = run.log[run.log["kind"] == "fault"]
    assert faults["source"].tolist() == ["dac"]
    assert faults["time_s"].iloc[0] < 330
    assert run.ticks.query("330 < time_s < 1800")[["v1_V", "v2_V"]].max(axis=None) < 0.1
