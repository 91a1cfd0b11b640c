"""The clock of a sped-up `bigg emulate`, as its clients see it.

Everything that acts on its own holds a *seat*: the main process, and each thread of the live loop.
Time moves only while every seat waits, and one waiter is woken at a time. So a busy machine makes
a run slower, and changes nothing else. The protocol is lines of text:

    seat                          a seat, for as long as this connection stays open
    now
    sleep SEAT SECONDS
    read SEAT SECONDS ADDRESS     until that instrument has sent a reply
    wait SEAT NAME                until `wake NAME`, which is remembered
    wake NAME                     no reply
    sent COUNT ADDRESS            no reply; time stands still until those bytes have arrived

A reply is the time, UTC, and a number: the seat, or the length of the instrument's reply.
"""

import socket
import threading

from bigg.core.errors import Fault


class _Connection:
    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        self.socket = socket.socket()
        self.notes = ""
        self.socket.settimeout(5.0)
        self.socket.connect((host, int(port)))
        self.socket.settimeout(None)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def ask(self, request: str) -> list[bytes]:
        request, self.notes = f"{self.notes}{request}\n", ""
        self.socket.sendall(request.encode())
        reply = b""
        while not reply.endswith(b"\n"):
            if not (more := self.socket.recv(256)):
                raise ConnectionResetError("it has stopped")
            reply += more
        return reply.split()

    def __del__(self) -> None:
        self.socket.close()


class Seat:
    """Holds time still, except while a thread that sits in it waits."""

    def __init__(self, connection: _Connection, number: int) -> None:
        self._connection = connection
        self.number = number

    def close(self) -> None:
        self._connection.socket.close()


class RemoteClock:
    """A `Clock`. It takes a seat, unless it is to stand in for the `seat` of another process."""

    simulated = True

    def __init__(self, address: str, seat: int | None = None) -> None:
        self._address = address
        self._local = threading.local()
        self._now_s = self._utc_at_zero = 0.0
        self._own = self.new_seat() if seat is None else None
        self.seat = self._own.number if self._own else seat
        self.refresh()

    def now(self) -> float:
        return self._now_s

    def utc(self) -> float:
        return self._utc_at_zero + self._now_s

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._ask(f"sleep {self._seat()} {float(seconds)!r}")

    def refresh(self) -> None:
        """Learn the time, after another process has waited in this one's place."""
        self._ask("now")

    def new_seat(self) -> Seat:
        try:
            connection = _Connection(self._address)
            connection.socket.settimeout(30.0)  # Whatever else may listen there will not answer.
            _, _, number = connection.ask("seat")
            return Seat(connection, int(number))
        except (OSError, ValueError, OverflowError) as error:
            raise self._fault(error) from None

    def sit(self, seat: Seat) -> None:
        """From now on, the calling thread waits in `seat`."""
        self._local.seat = seat.number

    def wait(self, name: str) -> None:
        self._ask(f"wait {self._seat()} {name}")

    def wake(self, name: str) -> None:
        """It takes effect when the calling thread next waits."""
        self._connection().notes += f"wake {name}\n"

    def sent(self, address: str, count: int) -> None:
        self._connection().notes += f"sent {count} {address}\n"

    def await_reply(self, address: str, timeout_s: float) -> int:
        """Let time pass until an instrument has replied; return how many bytes, or 0 for none."""
        return self._ask(f"read {self._seat()} {timeout_s!r} {address}")

    def close(self) -> None:
        if self._own:
            self._own.close()

    def _seat(self) -> int | None:
        return getattr(self._local, "seat", self.seat)

    def _connection(self) -> _Connection:
        if getattr(self._local, "connection", None) is None:
            try:
                self._local.connection = _Connection(self._address)
            except (OSError, ValueError, OverflowError) as error:
                raise self._fault(error) from None
        return self._local.connection

    def _ask(self, request: str) -> int:
        connection = self._connection()
        self._local.connection = None  # If this is interrupted, its reply must not serve the next.
        try:
            time_s, utc, number = connection.ask(request)
        except (OSError, ValueError) as error:
            raise self._fault(error) from None
        self._local.connection = connection
        self._now_s, self._utc_at_zero = float(time_s), float(utc) - float(time_s)
        return int(number)

    def _fault(self, error: Exception) -> Fault:
        return Fault(
            "clock", f"cannot reach {self._address} ({error}); start `bigg emulate`", "unreachable"
        )
