"""The live loop's care of the voltmeters, step by step and without its threads."""

from types import SimpleNamespace

import pytest

from bigg.core.clock import VirtualClock
from bigg.core.config import load_config
from bigg.devices.drivers import Drivers
from bigg.devices.live.workers import BurstWorker
from bigg.devices.runtime.fault_log import FaultLog
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.emulators import Rack
from bigg.devices.twin.emulators.base import Trouble


@pytest.fixture
def rig():
    config, clock = load_config(), VirtualClock()
    world = Apparatus(config, seed=1)
    clock.advance = world.advance
    rack = Rack(world, clock)
    drivers = Drivers(config, rack.resource_manager(), clock)
    servo = SimpleNamespace(config=config, clock=clock)
    worker = BurstWorker([drivers.voltmeter1, drivers.voltmeter2], servo)
    worker._connect()
    runner = SimpleNamespace(faults=lambda: [worker.faults.pop(x) for x in list(worker.faults)])
    return SimpleNamespace(clock=clock, rack=rack, worker=worker, log=FaultLog(runner, clock))


@pytest.mark.parametrize("is_taken_at_once", [True, False])
def test_what_a_voltmeter_reports_after_a_power_cut_reaches_the_log(rig, is_taken_at_once):
    meter = rig.rack.voltmeter1
    meter.power_cycle()
    meter.fail(1024)
    for trouble in (Trouble.SILENCE, Trouble.SILENCE, None, None):
        meter.trouble = trouble
        rig.worker._connect()
        if is_taken_at_once:
            rig.log.take_pending()
    rig.log.take_pending()
    problems = [row[2] for row in rig.log.rows]
    assert len(problems) == 1 + is_taken_at_once
    assert "calibration needed" in problems[-1]
    assert rig.log.rows[-1][3] == "ill_health"


@pytest.mark.parametrize("is_reached", [True, False])
def test_a_calibration_counts_only_if_both_voltmeters_were_told(rig, is_reached):
    worker = rig.worker
    worker.is_calibrating = True
    rig.rack.voltmeter2.trouble = None if is_reached else Trouble.DROPPED
    assert (worker._attempt(worker.work) is None) == is_reached
    rig.rack.voltmeter2.trouble = None
    assert worker.health().is_calibrating  # The first one is busy in either case.
    rig.clock.sleep(170)
    worker.work()
    assert not worker.health().is_calibrating
    assert (worker.health().calibrated_s > 0) == is_reached
