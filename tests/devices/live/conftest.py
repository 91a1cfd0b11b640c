import math
import threading
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from bigg.core.clock import RealClock, VirtualClock
from bigg.core.config import load_config
from bigg.devices.drivers import Drivers
from bigg.devices.drivers.link import open_visa
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.twin.serving.server import Server, open_rack


@pytest.fixture
def brisk():
    """The published balance and its loop, four times as fast. Every frame costs a round trip."""
    return [
        *("pendulum.frequency=0.0331", "pendulum.inertia=0.00478"),
        *("servo.kd=12.75", "servo.ki=0.12", "servo.kii=0.0032"),
        *("servo.output_filter=0.16", "servo.setpoint_filter=0.012", "schedule.move=5"),
    ]


@pytest.fixture
def serve():
    """Serve emulators from a thread, so that a test can reach behind them."""
    with ExitStack() as stack:

        def start(*settings, speed=math.inf, join=True):
            config, time = load_config(settings=settings), VirtualClock()
            rack = open_rack(config, time, seed=3)
            server = stack.enter_context(closing(Server(rack, time, speed)))
            stopped = threading.Event()
            thread = threading.Thread(target=server.serve, args=(stopped.is_set,), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(stopped.set)
            served = SimpleNamespace(
                config=server.client_config(config), world=rack.world, rack=rack, stack=stack
            )
            if join:
                served.clock = RealClock()
                if address := served.config.clock:
                    served.clock = stack.enter_context(closing(RemoteClock(address)))
                served.drivers = Drivers(served.config, open_visa("@py"), served.clock)
                for driver in served.drivers:
                    stack.callback(driver.close)
            return served

        yield start
