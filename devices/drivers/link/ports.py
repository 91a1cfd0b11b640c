"""Ports: they move bytes to and from one address, and raise whatever VISA raises."""

import contextlib
import math
import socket
import threading
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from pyvisa import ResourceManager, VisaIOError, constants
from pyvisa.constants import BufferOperation, InterfaceType, SerialTermination, StatusCode

from bigg.devices.drivers.remote_clock import RemoteClock

_LONGEST_LINE = 1024
_CUT_SHORT = StatusCode.success_max_count_read
_LONGEST_FRAME = 128  # Noise on a streaming line must not keep its reader for long.

Marker = tuple[tuple[str, str], ...]
"""A question that changes nothing: each message, terminator included, and its reply's pattern."""


@dataclass(frozen=True)
class Framing:
    """How a model delimits its messages, and how it leaves the factory on a serial port."""

    command_end: str = "\n"
    reply_end: str = "\n"
    """One character. White space before it is dropped."""
    baud: int = 9600
    """This and the next four are named and spelt as in `serial` of the settings."""
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    flow_control: str = "none"
    streams: bool = False
    """True if it talks unasked, so that waiting for silence is futile."""
    markers: tuple[Marker, Marker] | None = None
    """Two questions whose replies cannot be taken for each other. They flush out late replies."""
    may_lack_markers: bool = False
    """True to do without them for as long as the instrument has never answered them."""


class Medium(StrEnum):
    """What lies between us and an instrument. It decides what becomes of a late reply."""

    SERIAL = "serial"  # The reply still comes, even to the next program.
    SOCKET = "socket"  # It is lost with its connection, unless a serial server lies beyond.
    BUS = "bus"  # GPIB, USB or VXI-11: a device clear discards it.


class Port:
    """The way to one address, shared by all the instruments there. It opens when first used."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.is_in_step = False
        """True while the next reply is known to belong to the next question."""
        self.has_failed = self.knows_markers = False
        self.next_marker = 0
        self.fragment = b""
        """What had come of a line when the time ran out, as far as is known."""

    def open(self, timeout_s: float) -> Medium:
        raise NotImplementedError

    def send(self, data: bytes, timeout_s: float) -> None:
        raise NotImplementedError

    def receive(self, count: int | None, timeout_s: float, takes_s: float = 0.0) -> bytes:
        """Return `count` bytes, or with None one line, which may take `takes_s` to measure."""
        raise NotImplementedError

    def close(self) -> None:
        self.fragment = b""

    def _whole_line(self, resource: Any) -> bytes:
        data, status = resource.visalib.read(resource.session, _LONGEST_LINE)
        if status == _CUT_SHORT:
            self.fragment = data
            raise timeout()
        return data


def timeout() -> VisaIOError:
    return VisaIOError(StatusCode.error_timeout)


def is_timeout(error: BaseException) -> bool:
    return isinstance(error, VisaIOError) and error.error_code == StatusCode.error_timeout


def open_resource(manager: ResourceManager, address: str, timeout_s: float) -> Any:
    """Open a VISA resource that sends at once, and does not warn of a read that is cut short."""
    resource = manager.open_resource(address, open_timeout=round(1000 * timeout_s))
    manager.visalib.issue_warning_on.discard(_CUT_SHORT)
    # Nagle's algorithm can hold a command back for 40 ms. PyVISA-py cannot switch it off.
    session = getattr(manager.visalib, "sessions", {}).get(resource.session)
    if isinstance(raw := getattr(session, "interface", None), socket.socket):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return resource


def close_resource(resource: Any) -> None:
    """Close a VISA resource, however broken it is."""
    with contextlib.suppress(Exception):
        session = resource.session
        try:
            resource.close()
        finally:  # PyVISA-py would keep every closed session for good.
            getattr(resource.visalib, "sessions", {}).pop(session, None)


class VisaPort(Port):
    """One VISA session. With `keeps_fragments`, a socket too is read byte by byte."""

    def __init__(
        self, manager: ResourceManager, address: str, framing: Framing, keeps_fragments: bool
    ) -> None:
        super().__init__()
        self._manager, self._address, self._framing = manager, address, framing
        self._keeps_fragments = keeps_fragments
        self._library = manager.visalib
        self._resource: Any = None
        self._timeout_s = math.nan
        self._is_binary = self._is_bytewise = False

    def open(self, timeout_s: float) -> Medium:
        if self._resource is None:
            self._open(timeout_s)
        if timeout_s != self._timeout_s:
            self._resource.timeout = 1000 * timeout_s
            self._timeout_s = timeout_s
        return self._medium

    def send(self, data: bytes, timeout_s: float) -> None:
        self.open(timeout_s)
        self._library.write(self._session, data)

    def receive(self, count: int | None, timeout_s: float, takes_s: float = 0.0) -> bytes:
        self.open(timeout_s + takes_s)
        if self._is_binary == (count is None):
            self._set_binary(count is not None)
        if count is not None:
            return self._resource.read_bytes(count)
        return self._line_byte_by_byte() if self._is_bytewise else self._whole_line(self._resource)

    def close(self) -> None:
        super().close()
        resource, self._resource, self._timeout_s = self._resource, None, math.nan
        if resource is not None:
            close_resource(resource)

    def _line_byte_by_byte(self) -> bytes:
        """VISA drops what it has read when the time runs out. This way, it stays in `fragment`."""
        end = self._framing.reply_end.encode()
        longest = _LONGEST_FRAME if self._framing.streams else _LONGEST_LINE
        while not self.fragment.endswith(end) and len(self.fragment) < longest:
            self.fragment += self._library.read(self._session, 1)[0]
        line, self.fragment = self.fragment, b""
        return line

    def _set_binary(self, is_binary: bool) -> None:
        """In binary data, a byte that looks like the terminator must not end the read."""
        self._resource.read_termination = None if is_binary else self._framing.reply_end
        if self._medium == Medium.SERIAL:
            ending = SerialTermination.none if is_binary else SerialTermination.termination_char
            self._resource.end_input = ending
        self._is_binary = is_binary

    def _open(self, timeout_s: float) -> None:
        resource = open_resource(self._manager, self._address, timeout_s)
        self._resource, self._session = resource, resource.session
        resource.timeout = 1000 * timeout_s
        info = resource.resource_info
        if info.interface_type == InterfaceType.asrl:
            self._medium, self._is_bytewise = Medium.SERIAL, True
            self._set_up_serial()
        elif info.resource_class == "SOCKET":
            self._medium, self._is_bytewise = Medium.SOCKET, self._keeps_fragments
        else:
            self._medium = Medium.BUS
            resource.clear()
        self._set_binary(False)

    def _set_up_serial(self) -> None:
        resource, framing = self._resource, self._framing
        resource.baud_rate = framing.baud
        resource.flow_control = constants.ControlFlow[framing.flow_control]
        resource.data_bits = framing.data_bits
        resource.parity = constants.Parity[framing.parity]
        resource.stop_bits = constants.StopBits(10 * framing.stop_bits)
        # VISA calls the port's own buffer "receive". PyVISA-py empties it only as "read".
        resource.flush(BufferOperation.discard_receive_buffer)
        resource.flush(BufferOperation.discard_read_buffer)


class SpedUpPort(VisaPort):
    """A port to a sped-up emulator. It waits on that one's clock, then reads what is there."""

    _REAL_TIMEOUT_S = 30.0

    def __init__(
        self, manager: ResourceManager, address: str, framing: Framing, clock: RemoteClock
    ) -> None:
        super().__init__(manager, address, framing, keeps_fragments=False)
        self._clock = clock

    def open(self, timeout_s: float) -> Medium:
        """Time-outs are kept on the emulator's clock, so VISA's own is always long."""
        return super().open(self._REAL_TIMEOUT_S)

    def send(self, data: bytes, timeout_s: float) -> None:
        super().send(data, timeout_s)
        self._clock.sent(self._address, len(data))

    def receive(self, count: int | None, timeout_s: float, takes_s: float = 0.0) -> bytes:
        self.open(timeout_s)
        ready = self._clock.wait(self._address, timeout_s + takes_s)
        data = super().receive(ready, timeout_s) if ready else b""
        is_whole = len(data) == count if count else data.endswith(self._framing.reply_end.encode())
        self.fragment = b"" if is_whole else data
        if not is_whole:
            raise timeout()
        return data
