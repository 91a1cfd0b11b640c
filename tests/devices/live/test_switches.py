"""Switches over the wire, with the loop in its own process."""

import pytest
from bluesky.utils import DuringTask

from bigg import Session, verify
from bigg.core.switches import with_switches
from bigg.plans import procedure, recapture
from bigg.plans.support.messages import act, read

QUICK = [
    *("twin.noise=0", "twin.initial_swing=1e-6"),
    *("servo.frame_time=0.2", "servo.frames_per_tick=3"),
]


@procedure
def switch_twice(bench):
    yield from recapture(bench)
    means_V = []
    for values in ({"actuator.bias": 24.0, "actuator.frequency": 2000.0}, {}):
        yield from act(bench.switches, values)
        assert (yield from read(bench.servo.locked))
        both_V = (
            (yield from read(bench.voltmeter1.voltage)),
            (yield from read(bench.voltmeter2.voltage)),
        )
        means_V.append(sum(both_V) / 2)
    assert means_V[0] / means_V[1] == pytest.approx(24 / 32.17, rel=1e-3)


def test_bias_and_frequency_are_switched_under_lock_and_the_record_is_verified(
    serve, brisk, tmp_path
):
    served = serve(*brisk, *QUICK, join=False)
    config = with_switches(served.config, ["actuator.bias=24,34", "actuator.frequency=1000,2000"])
    with Session(config, tmp_path, context_managers=[], during_task=DuringTask()) as session:
        session.RE(switch_twice(session.bench))
    assert list(session.store.load(1).log["kind"]) == ["end"]
    assert not served.rack.breaches
    assert verify(1, tmp_path)
