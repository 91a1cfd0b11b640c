"""Questions and replies, kept in step.

A reply that comes after its time-out must not answer the next question. Every failure closes the
connection, which on GPIB also discards the reply. On a serial line it still arrives, at any time.
But instruments answer in order, so the link asks a *marker*, a question with a known reply, and
discards all that comes before that reply. The marker's own reply may be late too, which is why
there are two: the first marker clears out everything except earlier copies of itself, and the
second clears out those.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from bigg.core.errors import BiggError, Fault
from bigg.devices.drivers.link.faults import BadReply, NoReply, Unreachable
from bigg.devices.drivers.link.ports import Framing, Medium, Port, is_timeout

_MOST_STALE_LINES = 200  # An instrument that sends more than this is not going to stop.
_QUIET_S = 0.1


class Link:
    """One instrument's line. All that goes wrong on it is a `Fault` that names the instrument."""

    def __init__(
        self, name: str, address: str, port: Port, framing: Framing, timeout_s: float
    ) -> None:
        self.name, self.address = name, address
        self.lock = port.lock
        """Hold it across an exchange of several messages."""
        self._port, self._framing, self._timeout_s = port, framing, timeout_s
        self._may_get_two_replies = self._is_owed_a_reply = False

    def write(self, command: str) -> None:
        """Send a command that has no reply."""
        with self.lock:
            if not self._framing.markers:  # Its driver may go on to read without a query.
                self.get_in_step()
            with self._faults(command):
                self._port.send((command + self._framing.command_end).encode(), self._timeout_s)

    def query(self, command: str, takes_s: float = 0.0, end: str | None = None) -> str:
        """Send a command and return its one line of reply, which may take `takes_s` to measure."""
        data = (command + (self._framing.command_end if end is None else end)).encode()
        with self.lock:
            self.get_in_step()
            with self._faults(command):
                self._port.send(data, self._timeout_s + takes_s)
                reply = self._line(self._timeout_s, takes_s)
            if self._may_get_two_replies:
                self._may_get_two_replies = False
                return [reply, *self._lines_until_silence(self._timeout_s + takes_s)][-1]
            return reply

    def skip_to(self, pattern: str, line: str, most_lines: int) -> str:
        """Listen on from `line` until one matches in full. Return that, or else the last one."""
        for _ in range(most_lines):
            if re.fullmatch(pattern, line) or (following := self.listen(self._timeout_s)) is None:
                break
            line = following
        return line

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
        with self.lock, self._faults(f"a request for {count} bytes"):
            return self._port.receive(count, self._timeout_s, takes_s)

    def listen(self, timeout_s: float) -> str | None:
        """Return the next line that comes unasked, or None after silence. It may be a fragment."""
        with self.lock, self._faults("listening"):
            try:
                return self._line(timeout_s)
            except Exception as error:
                if is_timeout(error):
                    return None
                raise

    def get_in_step(self) -> None:
        """Discard any late replies. Each query begins with this, so few drivers need call it."""
        port, framing = self._port, self._framing
        with self.lock:
            if port.is_in_step:
                return
            with self._faults("opening"):
                medium = port.open(self._timeout_s)
            if medium == Medium.SERIAL or (medium == Medium.SOCKET and port.has_failed):
                is_cleared = self._ask_markers()
                if not is_cleared and medium == Medium.SERIAL and not framing.streams:
                    self._wait_for_late_reply()
            port.is_in_step = True

    def reject(self, command: str, reply: str) -> BadReply:
        """Return the fault for a senseless reply, and close: more of it may be on its way."""
        with self.lock:
            self._break_off()
        hint = "; turn its echo off" if reply == command else ""
        return BadReply(self.name, f"answered {reply[:80]!r} to {command!r}{hint}")

    def close(self) -> None:
        with self.lock:
            self._port.close()

    def _ask_markers(self) -> bool:
        """Return False if the instrument has none."""
        port, markers = self._port, self._framing.markers
        if markers is None:
            return False
        try:
            for _ in range(2):
                for message, pattern in markers[port.next_marker]:
                    self._skip_to_reply(message, pattern)
                port.next_marker, port.knows_markers = 1 - port.next_marker, True
        except (NoReply, BadReply):
            if port.knows_markers or not self._framing.may_lack_markers:
                raise
            return False
        return True

    def _skip_to_reply(self, message: str, pattern: str) -> None:
        with self._faults(message.strip()):
            self._port.send(message.encode(), self._timeout_s)
            line = self._line(self._timeout_s)
        line = self.skip_to(pattern, line, _MOST_STALE_LINES)
        if not re.fullmatch(pattern, line):
            raise self.reject(message.strip(), line)

    def _wait_for_late_reply(self) -> None:
        """Do without markers. If the reply has still not come, it may come just before the next."""
        is_owed, self._is_owed_a_reply = self._is_owed_a_reply, False
        heard = self._lines_until_silence(self._timeout_s if is_owed else _QUIET_S)
        self._may_get_two_replies = is_owed and (self._may_get_two_replies or not heard)

    def _lines_until_silence(self, silence_s: float) -> list[str]:
        lines: list[str] = []
        while (line := self.listen(silence_s)) is not None:
            lines.append(line)
            if len(lines) > _MOST_STALE_LINES:
                raise self.reject("nothing", line)
        self._port.close()  # This drops the start of a line that never ended.
        return lines

    def _line(self, timeout_s: float, takes_s: float = 0.0) -> str:
        return self._port.receive(None, timeout_s, takes_s).decode("latin-1").strip()

    def _break_off(self) -> None:
        port = self._port
        port.is_in_step, port.has_failed = False, True
        port.close()

    @contextmanager
    def _faults(self, command: str) -> Iterator[None]:
        """Break off after whatever goes wrong inside, and raise it as a `Fault`."""
        try:
            yield
        except BaseException as error:
            fragment = self._port.fragment
            self._break_off()
            self._is_owed_a_reply = True
            raise self._failure(error, command, fragment) from None

    def _failure(self, error: BaseException, command: str, fragment: bytes) -> BaseException:
        if is_timeout(error):
            problem = f"no whole reply from {self.address} to {command!r} in time"
            if fragment:
                problem += f", only {fragment[:40]!r}; check the line's settings and terminator"
            return NoReply(self.name, problem)
        if isinstance(error, Fault) or not isinstance(error, Exception):
            return error
        # The back ends raise anything, down to a bare Exception.
        reason = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, BiggError):
            return Fault(self.name, reason, "unreachable")
        return Unreachable(self.name, f"cannot reach {self.address} ({reason})")
