import math
from collections import deque
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from pyvisa import ResourceManager

from bigg.core.clock import VirtualClock
from bigg.core.config import load_config
from bigg.devices.drivers import Drivers, make_driver
from bigg.devices.drivers.link import Bus
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.emulators import Rack
from bigg.devices.twin.emulators.backend import InProcess


class Script:
    """Stands where an emulator would. Each item is the bytes expected, then the replies to them."""

    trouble = None

    def __init__(self, items):
        self.items, self.replies, self.heard = deque(items), deque(), []

    def clear(self):
        self.replies.clear()

    def receive(self, data):
        self.heard.append(data)
        if self.items and self.items[0][0] == data:
            self.replies.extend(self.items.popleft()[1:])

    def due_s(self):
        return 0.0 if self.replies else math.inf

    def take(self):
        return self.replies.popleft()


@pytest.fixture
def conversation():
    """A driver that must say exactly what the script expects, and all of it."""

    @contextmanager
    def hold(name, *items, settings=(), config=None):
        clock, script = VirtualClock(), Script(items)
        manager = ResourceManager(InProcess.of({name: script, "frame": script}, clock))
        yield make_driver(name, config or load_config(settings=settings), Bus(manager, clock))
        assert script.heard == [item[0] for item in items]

    return hold


@pytest.fixture
def make_rig():
    def make(*settings):
        config, clock = load_config(settings=settings), VirtualClock()
        world = Apparatus(config, seed=1)
        clock.advance = world.advance
        rack = Rack(world, clock)
        drivers = Drivers(config, rack.resource_manager(), clock)
        for driver in drivers:
            driver.connect()
        return SimpleNamespace(config=config, clock=clock, world=world, rack=rack, drivers=drivers)

    return make


@pytest.fixture
def rig(make_rig):
    """Connected drivers, their emulators and the apparatus."""
    return make_rig()
