"""The clock of a sped-up `bigg emulate`, as its clients see it.

Everything that acts on its own holds a *seat*: the main process, and each thread of the live loop.
Time moves only while every seat waits, and one waiter is woken at a time. So a busy machine makes
a run slower, and changes nothing else. The protocol is lines of text:

    seat                      a seat, for as long as this connection stays open
    wait SEAT SECONDS NAME    at most so long: until `wake NAME`, or a reply from that address
    wake NAME                 no reply; it is remembered
    sent COUNT ADDRESS        no reply; time stands still until those bytes have arrived
    now

A reply is the time, UTC, and a number: the seat, or the length of the instrument's reply.
"""

import math
import socket
import threading
from collections.abc import Callable
from contextlib import closing

from bigg.core.errors import Fault

_GREETING_S = 30.0  # Whatever else may listen at the address will not answer.


class _Connection:
    """The first reply has a time-out. Later ones take as long as the other seats do."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        self._socket = socket.socket()
        self._socket.settimeout(_GREETING_S)
        self._socket.connect((host, int(port)))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.ask("now")
        self._socket.settimeout(None)

    def ask(self, request: str) -> list[bytes]:
        self._socket.sendall(f"{request}\n".encode())
        reply = b""
        while not reply.endswith(b"\n"):
            if not (more := self._socket.recv(256)):
                raise ConnectionResetError("it has stopped")
            reply += more
        return reply.split()

    def close(self) -> None:
        self._socket.close()

    __del__ = close


class _PerThread(threading.local):
    connection: _Connection | None = None
    seat: int | None = None
    notes = ""
    """Lines that have no reply, and go with the next request."""


class RemoteClock:
    """A `Clock`. It takes a seat, unless it is to stand in for the `seat` of another process."""

    simulated = True

    def __init__(self, address: str, seat: int | None = None) -> None:
        self._address = address
        self._thread = _PerThread()
        self.now_s = self._utc_at_zero = 0.0
        self.seat = seat
        self._own: _Connection | None = None
        if seat is None:
            self._own, self.seat = self._take_seat()
        self.refresh()

    def now(self) -> float:
        return self.now_s

    def utc(self) -> float:
        return self._utc_at_zero + self.now_s

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self.wait("nobody", seconds)

    def refresh(self) -> None:
        """Learn the time, after another process has waited in this one's place."""
        self._ask("now")

    def seated(self, work: Callable[[], None]) -> Callable[[], None]:
        """Take a seat now, and return what a new thread calls to do `work` in it."""
        connection, seat = self._take_seat()

        def sit() -> None:
            self._thread.seat = seat
            with closing(connection):
                work()

        return sit

    def wait(self, name: str, timeout_s: float = math.inf) -> int:
        """Wait for `wake(name)`, or for the instrument at that address. Return its bytes' count."""
        return self._ask(f"wait {self._thread.seat or self.seat} {float(timeout_s)!r} {name}")

    def wake(self, name: str) -> None:
        """It takes effect when the calling thread next waits."""
        self._thread.notes += f"wake {name}\n"

    def sent(self, address: str, count: int) -> None:
        self._thread.notes += f"sent {count} {address}\n"

    def close(self) -> None:
        if self._own:
            self._own.close()

    def _take_seat(self) -> tuple[_Connection, int]:
        """The seat keeps the connection on which it was asked for, and the thread gets another."""
        seat = self._ask("seat")
        connection, self._thread.connection = self._thread.connection, None
        assert connection
        return connection, seat

    def _ask(self, request: str) -> int:
        thread = self._thread
        request, thread.notes = thread.notes + request, ""
        # If this is interrupted, its reply must not serve the next.
        connection, thread.connection = thread.connection, None
        try:
            connection = connection or _Connection(self._address)
            time_s, utc, number = map(float, connection.ask(request))
        except (OSError, ValueError, OverflowError) as error:
            problem = f"cannot reach {self._address} ({error}); start `bigg emulate`"
            raise Fault("clock", problem, "unreachable") from None
        thread.connection = connection
        self.now_s, self._utc_at_zero = time_s, utc - time_s
        return int(number)
