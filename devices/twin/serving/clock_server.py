"""The serving side of `bigg.devices.drivers.remote_clock`, which describes the protocol."""

import contextlib
import itertools
import selectors
import socket
import time
from functools import partial
from typing import NamedTuple

from bigg.core.clock import Clock
from bigg.devices.twin.emulators.base import Trouble
from bigg.devices.twin.serving.endpoints import Endpoint, serve_clients

_LOST_BYTES_S = 2.0  # Bytes sent into a connection that was just breaking never arrive.
_LONGEST_REQUESTS = 1 << 16


class _Wait(NamedTuple):
    seat: int
    until_s: float
    name: str
    endpoint: Endpoint | None


class ClockServer:
    """Keeps track of who waits for what. Its owner moves the time."""

    def __init__(
        self, clock: Clock, endpoints: list[Endpoint], selector: selectors.BaseSelector
    ) -> None:
        self._clock, self._selector = clock, selector
        self._endpoints = {endpoint.address: endpoint for endpoint in endpoints}
        self.address = f"127.0.0.1:{serve_clients(selector, self._take)}"
        self._input: dict[socket.socket, bytes] = {}
        self._seats: dict[socket.socket, int] = {}
        self._waits: dict[socket.socket, _Wait] = {}
        self._woken: set[str] = set()
        self._numbers = itertools.count(1)
        self._last_sent_s = 0.0

    def is_idle(self) -> bool:
        """Return whether every seat waits, and all that was sent has arrived."""
        waiting = {wait.seat for wait in self._waits.values()}
        if not waiting or not waiting.issuperset(self._seats.values()):
            return False
        for endpoint in self._endpoints.values():
            if endpoint.expected > 0:
                is_lost = time.monotonic() - self._last_sent_s > _LOST_BYTES_S
                if not (is_lost or endpoint.emulator.trouble == Trouble.DROPPED):
                    return False
                endpoint.expected = 0
        return True

    def next_deadline_s(self) -> float:
        return min(wait.until_s for wait in self._waits.values())

    def wake_one(self) -> bool:
        """End the wait of the first seat whose wait is over, if there is one."""
        now_s = self._clock.now() + 1e-9
        ready = [
            (seat, client.fileno(), client)
            for client, (seat, until_s, name, endpoint) in self._waits.items()
            if until_s <= now_s or name in self._woken or (endpoint and endpoint.replies)
        ]
        if not ready:
            return False
        client = min(ready)[2]
        _, _, name, endpoint = self._waits.pop(client)
        self._woken.discard(name)
        self._reply(client, endpoint.send_reply() if endpoint and endpoint.replies else 0)
        return True

    def _take(self, client: socket.socket) -> None:
        self._input[client] = b""
        self._selector.register(client, selectors.EVENT_READ, partial(self._read, client))

    def _read(self, client: socket.socket) -> None:
        try:
            data = client.recv(_LONGEST_REQUESTS)
            *lines, self._input[client] = (self._input[client] + data).split(b"\n")
            if not data or len(self._input[client]) > _LONGEST_REQUESTS:
                raise ConnectionResetError
            for line in lines:
                self._handle(client, line.decode().split(" ", 3))
        except BlockingIOError:
            pass
        except (OSError, ValueError):
            self._leave(client)

    def _handle(self, client: socket.socket, words: list[str]) -> None:
        match words:
            case ["wait", seat, seconds, name] if float(seconds) >= 0:
                until_s = self._clock.now() + float(seconds)
                self._waits[client] = _Wait(int(seat), until_s, name, self._endpoints.get(name))
            case ["sent", count, address]:
                if endpoint := self._endpoints.get(address):
                    endpoint.expected += int(count)
                    self._last_sent_s = time.monotonic()
            case ["wake", name]:
                self._woken.add(name)
            case ["now"]:
                self._reply(client, 0)
            case ["seat"]:
                if not self._seats:  # Whoever came before may have died between two messages.
                    for endpoint in self._endpoints.values():
                        endpoint.expected = 0
                self._seats[client] = next(self._numbers)
                self._reply(client, self._seats[client])
            case _:
                raise ValueError(words)

    def _reply(self, client: socket.socket, number: int) -> None:
        with contextlib.suppress(OSError):  # Its leaving is noticed on the next read.
            client.send(f"{float(self._clock.now())!r} {self._clock.utc():.6f} {number}\n".encode())

    def _leave(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._input[client]
        self._seats.pop(client, None)
        self._waits.pop(client, None)
        client.close()
