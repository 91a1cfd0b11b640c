"""Conversations with instruments, through pyvisa.

A time-out drops the bytes read so far, and their late remainder would answer the next question.
So every failure closes the connection, and the next use opens a clean one.
"""

import contextlib
import math
import re
import socket
import threading
from dataclasses import dataclass
from typing import Any

from pyvisa import ResourceManager, VisaIOError, rname
from pyvisa.constants import BufferOperation, ControlFlow, InterfaceType, StatusCode

from bigg.core.clock import Clock
from bigg.core.errors import Fault, InputError
from bigg.devices.drivers.remote_clock import RemoteClock

_LONGEST_LINE = 1024
_LONGEST_FRAME = 128  # Noise on a streaming line must not keep its reader for long.
_QUIET_S = 0.1  # A serial line that is silent for this long holds no late reply.


class Unreachable(Fault):
    """The connection could not be made, or broke."""


class NoReply(Fault):
    """The reply did not come, or not whole, in time."""


class BadReply(Fault):
    """The reply makes no sense."""


class InstrumentFault(Fault):
    """The instrument reports an error, or is not set as it should be."""


class Overload(Fault):
    """The input is beyond the instrument's range, or open."""


@dataclass(frozen=True)
class Framing:
    """How a model delimits its messages, and how it leaves the factory on a serial port."""

    command_end: str = "\n"
    reply_end: str = "\n"
    """One character. White space before it is dropped."""
    baud: int = 9600
    flow_control: ControlFlow = ControlFlow.none
    streams: bool = False
    """True if it talks unasked, so that waiting for silence is futile."""


class _Port:
    """One VISA session, shared by all the instruments at its address."""

    def __init__(self, manager: ResourceManager, address: str, framing: Framing) -> None:
        self.lock = threading.RLock()
        self._manager, self._address, self._framing = manager, address, framing
        self._library = manager.visalib
        self._resource: Any = None
        self._timeout_s = math.nan
        self._partial: bytearray | None = None  # Of a line from an instrument that streams.

    def send(self, data: bytes, timeout_s: float) -> None:
        self._prepare(timeout_s)
        self._library.write(self._session, data)

    def receive(self, count: int | None, timeout_s: float) -> bytes:
        """Return `count` bytes, or with None one line."""
        self._prepare(timeout_s)
        if count is not None:
            return self._resource.read_bytes(count)
        if self._partial is not None:
            return self._next_streamed_line(self._partial)
        data, status = self._library.read(self._session, _LONGEST_LINE)
        if status == StatusCode.success_max_count_read:
            raise VisaIOError(StatusCode.error_timeout)
        return data

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(Exception):  # It may be broken in any way.
                resource.close()

    def _next_streamed_line(self, partial: bytearray) -> bytes:
        """Read byte by byte. A time-out in mid-line, as on a busy host, then loses nothing."""
        end = self._framing.reply_end.encode()
        while not partial.endswith(end) and len(partial) < _LONGEST_FRAME:
            partial += self._library.read(self._session, 1)[0]
        line = bytes(partial)
        partial.clear()
        return line

    def _prepare(self, timeout_s: float) -> None:
        if self._resource is None:
            self._open(timeout_s)
        if timeout_s != self._timeout_s:
            self._resource.timeout = 1000 * timeout_s
            self._timeout_s = timeout_s

    def _open(self, timeout_s: float) -> None:
        framing = self._framing
        resource: Any = self._manager.open_resource(
            self._address, open_timeout=round(1000 * timeout_s)
        )
        self._resource, self._session, self._timeout_s = resource, resource.session, math.nan
        self._library.issue_warning_on.discard(StatusCode.success_max_count_read)
        resource.read_termination = framing.reply_end
        resource.timeout = 1000 * timeout_s
        info = resource.resource_info
        if info.interface_type == InterfaceType.asrl:
            resource.baud_rate, resource.flow_control = framing.baud, framing.flow_control
            resource.flush(BufferOperation.discard_read_buffer)
            if framing.streams:
                self._partial = bytearray()
            else:
                resource.timeout = 1000 * _QUIET_S
                with contextlib.suppress(VisaIOError):
                    resource.read_bytes(_LONGEST_LINE)
        elif info.resource_class == "SOCKET":
            # Nagle's algorithm can hold a command back for 40 ms. PyVISA-py cannot switch it off.
            session = getattr(self._library, "sessions", {}).get(self._session)
            if isinstance(raw := getattr(session, "interface", None), socket.socket):
                raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            resource.clear()


class _PacedPort(_Port):
    """A port to a sped-up emulator. It waits on that one's clock, then reads what is there."""

    _REAL_TIMEOUT_S = 30.0

    def __init__(
        self, manager: ResourceManager, address: str, framing: Framing, clock: RemoteClock
    ) -> None:
        super().__init__(manager, address, framing)
        self._clock = clock

    def send(self, data: bytes, timeout_s: float) -> None:
        super().send(data, self._REAL_TIMEOUT_S)
        self._clock.sent(self._address, len(data))

    def receive(self, count: int | None, timeout_s: float) -> bytes:
        self._prepare(self._REAL_TIMEOUT_S)
        ready = self._clock.await_reply(self._address, timeout_s)
        data = super().receive(ready, self._REAL_TIMEOUT_S) if ready else b""
        if not (len(data) == count if count else data.endswith(self._framing.reply_end.encode())):
            raise VisaIOError(StatusCode.error_timeout)
        return data


class Link:
    """One instrument's line. All that goes wrong on it is a `Fault` that names the instrument."""

    def __init__(
        self, name: str, address: str, port: _Port, framing: Framing, timeout_s: float
    ) -> None:
        self.name, self.address = name, address
        self.lock = port.lock
        """Hold it across an exchange of several messages."""
        self._port, self._end, self._timeout_s = port, framing.command_end, timeout_s

    def write(self, command: str, end: str | None = None) -> None:
        """Send a command that has no reply."""
        data = (command + (self._end if end is None else end)).encode()
        with self.lock:
            try:
                self._port.send(data, self._timeout_s)
            except BaseException as error:
                raise self._failure(error, command) from None

    def query(self, command: str, takes_s: float = 0.0, end: str | None = None) -> str:
        """Send a command and return its one line of reply, which may take `takes_s` to measure."""
        data = (command + (self._end if end is None else end)).encode()
        port, timeout_s = self._port, self._timeout_s + takes_s
        with self.lock:
            try:
                port.send(data, timeout_s)
                return port.receive(None, timeout_s).decode("latin-1").strip()
            except BaseException as error:
                raise self._failure(error, command) from None

    def match(self, command: str, pattern: str | re.Pattern[str]) -> re.Match[str]:
        """Return the reply to a command, matched in full."""
        reply = self.query(command)
        if found := re.fullmatch(pattern, reply):
            return found
        raise self.reject(command, reply)

    def numbers(self, command: str, count: int, takes_s: float = 0.0) -> list[float]:
        """Return the `count` finite numbers, parted by commas or semicolons, of a reply."""
        reply = self.query(command, takes_s)
        try:
            values = list(map(float, reply.replace(";", ",").split(",")))
        except ValueError:
            values = []
        if len(values) != count or not math.isfinite(sum(values)):
            raise self.reject(command, reply)
        return values

    def read_bytes(self, count: int, takes_s: float = 0.0) -> bytes:
        """Return a binary reply of known length."""
        with self.lock:
            try:
                return self._port.receive(count, self._timeout_s + takes_s)
            except BaseException as error:
                raise self._failure(error, f"a request for {count} bytes") from None

    def listen(self, timeout_s: float) -> str | None:
        """Return the next line that comes unasked, or None after silence. It may be a fragment."""
        with self.lock:
            try:
                return self._port.receive(None, timeout_s).decode("latin-1").strip()
            except BaseException as error:
                if _is_timeout(error):
                    return None
                raise self._failure(error, "listening") from None

    def reject(self, command: str, reply: str) -> BadReply:
        """Return the fault for a senseless reply, and close: more of it may be on its way."""
        self.close()
        return BadReply(self.name, f"answered {reply[:80]!r} to {command!r}")

    def close(self) -> None:
        with self.lock:
            self._port.close()

    def _failure(self, error: BaseException, command: str) -> BaseException:
        self._port.close()
        if _is_timeout(error):
            return NoReply(self.name, f"no whole reply from {self.address} to {command!r} in time")
        if isinstance(error, Fault) or not isinstance(error, Exception):
            return error
        # The back ends raise anything, down to a bare Exception.
        reason = " ".join(str(error).split()) or type(error).__name__
        return Unreachable(self.name, f"cannot reach {self.address} ({reason})")


def _is_timeout(error: BaseException) -> bool:
    return isinstance(error, VisaIOError) and error.error_code == StatusCode.error_timeout


def canonical(address: str) -> str:
    """Return one spelling for "GPIB::22" and "gpib0::22::INSTR". An alias stays as it is."""
    with contextlib.suppress(ValueError):
        address = rname.to_canonical_name(address.upper())
    return address.upper()


def open_visa(library: str) -> ResourceManager:
    """Return the resource manager of a pyvisa back end, such as "@py"."""
    try:
        return ResourceManager(library)
    except (OSError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f'visa_library = "{library}" cannot be loaded ({reason}); "@py" needs no other software'
        ) from None


class Bus:
    """What a driver gets to reach its instrument: links, and the bench's clock."""

    def __init__(self, manager: ResourceManager, clock: Clock) -> None:
        self.clock = clock
        self._manager = manager
        self._ports: dict[str, _Port] = {}

    def link(self, name: str, address: str, framing: Framing, timeout_s: float) -> Link:
        """Return a link, not yet open. Those to one address share a session and a lock."""
        key = canonical(address)
        if key not in self._ports:
            self._ports[key] = (
                _PacedPort(self._manager, address, framing, self.clock)
                if isinstance(self.clock, RemoteClock)
                else _Port(self._manager, address, framing)
            )
        return Link(name, address, self._ports[key], framing, timeout_s)
