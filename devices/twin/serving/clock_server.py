"""The serving side of `bigg.devices.drivers.remote_clock`, which describes the protocol."""

import contextlib
import functools
import itertools
import math
import selectors
import socket
import time
from dataclasses import dataclass

from bigg.core.clock import Clock
from bigg.devices.twin.emulators.base import Trouble
from bigg.devices.twin.serving.endpoints import Endpoint, listener

_LOST_BYTES_S = 2.0  # Bytes sent into a connection that was just breaking never arrive.
_LONGEST_REQUESTS = 1 << 16


@dataclass
class _Wait:
    seat: int
    until_s: float = math.inf
    endpoint: Endpoint | None = None
    name: str | None = None


class ClockServer:
    """Keeps track of who waits for what. Its owner moves the time."""

    def __init__(
        self, clock: Clock, endpoints: list[Endpoint], selector: selectors.BaseSelector
    ) -> None:
        self._clock, self._selector = clock, selector
        self._endpoints = {endpoint.address: endpoint for endpoint in endpoints}
        self._server = listener(selector, self._accept)
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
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
        now_s = self._clock.now()
        ready = [
            (wait.seat, client.fileno(), client)
            for client, wait in self._waits.items()
            if wait.until_s <= now_s + 1e-9
            or wait.name in self._woken
            or (wait.endpoint and wait.endpoint.replies)
        ]
        if not ready:
            return False
        client = min(ready)[2]
        wait = self._waits.pop(client)
        self._woken.discard(wait.name or "")
        endpoint = wait.endpoint
        self._reply(client, endpoint.send_reply() if endpoint and endpoint.replies else 0)
        return True

    def close(self) -> None:
        for client in list(self._input):
            self._leave(client)
        self._server.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client, _ = self._server.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._input[client] = b""
            self._selector.register(
                client, selectors.EVENT_READ, functools.partial(self._read, client)
            )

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
            case ["read", seat, seconds, address]:
                endpoint = self._endpoints.get(address)
                self._waits[client] = _Wait(int(seat), self._after(seconds), endpoint)
            case ["sent", count, *address]:
                if endpoint := self._endpoints.get(" ".join(address)):
                    endpoint.expected += int(count)
                    self._last_sent_s = time.monotonic()
            case ["sleep", seat, seconds]:
                self._waits[client] = _Wait(int(seat), self._after(seconds))
            case ["wait", seat, name]:
                self._waits[client] = _Wait(int(seat), name=name)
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

    def _after(self, seconds: str) -> float:
        if not 0 <= float(seconds) < math.inf:
            raise ValueError(seconds)
        return self._clock.now() + float(seconds)

    def _reply(self, client: socket.socket, number: int) -> None:
        with contextlib.suppress(OSError):  # Its leaving is noticed on the next read.
            client.send(f"{float(self._clock.now())!r} {self._clock.utc():.6f} {number}\n".encode())

    def _leave(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._input[client]
        self._seats.pop(client, None)
        self._waits.pop(client, None)
        client.close()
