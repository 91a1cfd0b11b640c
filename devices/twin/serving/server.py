"""Serves a rack of emulators to other processes, in real time or sped up."""

import math
import os
import selectors
import time
from collections.abc import Callable
from typing import Any

from bigg.core.clock import VirtualClock
from bigg.core.config import Config, validate
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.emulators import Rack
from bigg.devices.twin.emulators.base import Trouble
from bigg.devices.twin.faults import FaultInjector
from bigg.devices.twin.serving.clock_server import ClockServer
from bigg.devices.twin.serving.endpoints import Endpoint, SocketEndpoint, TerminalEndpoint
from bigg.devices.twin.serving.lab_device_server import LabDeviceServer

_IDLE_S = 0.2  # How soon it notices that it is to stop.
_CATCH_UP_S = 0.05

_Events = list[tuple[selectors.SelectorKey, int]]


def open_rack(config: Config, clock: VirtualClock, seed: int = 0) -> Rack:
    """Return emulators around a twin that `clock` moves, for a loop that runs elsewhere."""
    apparatus = Apparatus(config, seed)
    clock.advance = apparatus.advance
    rack = Rack(apparatus, clock)
    rack.carousel.handle("1MO")  # As homing leaves it.
    FaultInjector(apparatus, rack)  # It sets alarms on the apparatus.
    return rack


class Server:
    """`clock` must move the rack's apparatus. At a `speed` other than 1, it is served too."""

    def __init__(self, rack: Rack, clock: VirtualClock, speed: float = 1.0) -> None:
        self._rack, self._clock, self._speed = rack, clock, speed
        # In real time select(), since epoll rounds its time-out up to a millisecond.
        self._selector = selectors.SelectSelector() if speed == 1 else selectors.DefaultSelector()
        # PyVISA-py reads a serial port byte by byte, which would slow a sped-up run down.
        serial = rack.autocollimator if os.name == "posix" and speed == 1 else None
        self._endpoints: list[Endpoint] = [
            (TerminalEndpoint if box is serial else SocketEndpoint)(box, self._selector)
            for box in rack.boxes.values()
        ]
        self._waiters = None if speed == 1 else ClockServer(clock, self._endpoints, self._selector)
        self._lab = LabDeviceServer(rack.world, clock, self._selector)
        self._origin_s = time.perf_counter() - clock.now()
        self._earliest_s = 0.0

    def client_config(self, config: Config) -> Config:
        """Return `config`, changed so that it reaches these emulators."""
        addresses = {endpoint.emulator: endpoint.address for endpoint in self._endpoints}
        own_drivers = {name: {"driver", "options"} for name in INSTRUMENTS}
        left_out: dict[str, Any] = {"alerts": True, "clock": True, **own_drivers}
        tree = config.model_dump(exclude=left_out, exclude_unset=True, exclude_none=True)
        tree |= {"bench": "emulated", "visa_library": "@py"}
        if self._waiters:
            tree["clock"] = self._waiters.address
        for name in INSTRUMENTS:
            tree.setdefault(name, {})["address"] = addresses[getattr(self._rack, name)]
        for name in self._lab.devices:
            tree["devices"][name].setdefault("options", {})["port"] = self._lab.port
        return validate(tree)

    def serve(self, until: Callable[[], bool]) -> None:
        """Run until `until()` is true; it is asked between any two events."""
        while not until():
            events = self._follow_clients(self._waiters) if self._waiters else self._follow_host()
            for key, _ in events:
                key.data()

    def close(self) -> None:
        listening: list[Any] = [key.fileobj for key in self._selector.get_map().values()]
        for file in listening:
            file.close()
        self._selector.close()

    def _follow_host(self) -> _Events:
        wait_s = self._origin_s + self._next_reply_s() - time.perf_counter()
        events = self._selector.select(min(max(wait_s, 0.0), _IDLE_S))
        now_s = time.perf_counter() - self._origin_s
        while self._clock.now() < now_s - 1e-9:
            self._advance(min(now_s, self._next_reply_s()))
            for endpoint in self._endpoints:
                while endpoint.replies:
                    endpoint.send_reply()
        return events

    def _follow_clients(self, waiters: ClockServer) -> _Events:
        is_stuck = waiters.is_idle() and not waiters.wake_one()
        return self._selector.select(self._move_on(waiters) if is_stuck else _IDLE_S)

    def _move_on(self, waiters: ClockServer) -> float:
        """Go towards the next event, no faster than the speed. Return how long to listen then."""
        next_s = min(self._next_reply_s(), waiters.next_deadline_s())
        real_s = time.perf_counter()
        if next_s == math.inf or self._earliest_s > real_s + 0.002:
            return _IDLE_S if next_s == math.inf else min(self._earliest_s - real_s, _IDLE_S)
        step_s = min(max(next_s - self._clock.now(), 0.0), self._speed * _IDLE_S, 60.0)
        self._earliest_s = max(self._earliest_s, real_s - _CATCH_UP_S) + step_s / self._speed
        self._advance(self._clock.now() + step_s)
        return _IDLE_S if waiters.wake_one() else 0.0

    def _next_reply_s(self) -> float:
        return min([endpoint.emulator.due_s() for endpoint in self._endpoints])

    def _advance(self, time_s: float) -> None:
        self._clock.sleep(time_s - self._clock.now())
        now_s = self._clock.now() + 1e-9
        for endpoint in self._endpoints:
            emulator = endpoint.emulator
            while emulator.due_s() <= now_s:
                if reply := emulator.take():
                    endpoint.replies.append(reply)
            if emulator.trouble == Trouble.DROPPED:
                endpoint.drop()
