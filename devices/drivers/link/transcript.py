"""Transcripts: every byte to and from the instruments, recorded and played back.

A transcript is JSON, one object a line. The first has `transcript`, the format's version, and
`config`. The others have `utc`, `address`, and one of the keys below. Bytes are Latin-1 text.

    opened     the medium: "serial", "socket" or "bus"
    sent       bytes to the instrument
    received   bytes from it
    timeout    what had come of a line when the time ran out
    error      what VISA raised
"""

import json
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bigg.core.clock import Clock
from bigg.core.config import Config, validate
from bigg.core.errors import BiggError, InputError
from bigg.core.text import read_text
from bigg.devices.drivers.link.addresses import canonical
from bigg.devices.drivers.link.ports import Medium, Port, is_timeout, timeout

_VERSION = 1
_EVENTS = ("opened", "sent", "received", "timeout", "error")
_UNUSED = {"alerts", "devices", "transcript"}  # Settings that no transcript needs.
_MOST_BYTES = 10**9  # The wiring test adds some tens of megabytes.
_OPENING = '{"transcript":'


def begin_transcript(path: Path, config: Config) -> None:
    """Start a transcript with the settings that were given, apart from the alerts' secrets."""
    settings = config.model_dump(
        mode="json", exclude=_UNUSED, exclude_unset=True, exclude_none=True
    )
    try:
        if path.exists():
            with path.open("rb") as file:
                if file.read(len(_OPENING)) not in (b"", _OPENING.encode()):
                    raise InputError(f"{path} exists, and is no transcript; name another file")
        path.write_text(
            json.dumps({"transcript": _VERSION, "config": settings}) + "\n", encoding="utf-8"
        )
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); name another file") from None


class RecordedPort(Port):
    """Adds all that passes through `port` to a transcript, as other processes may do at once."""

    def __init__(self, port: Port, address: str, path: Path, clock: Clock) -> None:
        super().__init__()
        self.lock = port.lock
        self._port, self._address, self._path, self._clock = port, address, path, clock

    def open(self, timeout_s: float) -> Medium:
        with self._noting_failure():
            medium = self._port.open(timeout_s)
        self._note("opened", medium)
        return medium

    def send(self, data: bytes, timeout_s: float) -> None:
        with self._noting_failure():
            self._port.send(data, timeout_s)
        self._note("sent", data.decode("latin-1"))

    def receive(self, count: int | None, timeout_s: float, takes_s: float = 0.0) -> bytes:
        with self._noting_failure():
            data = self._port.receive(count, timeout_s, takes_s)
        self._note("received", data.decode("latin-1"))
        return data

    def close(self) -> None:
        super().close()
        self._port.close()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if is_timeout(error):
                self.fragment = self._port.fragment
                self._note("timeout", self.fragment.decode("latin-1"))
            else:
                self._note("error", str(error) or type(error).__name__)
            raise

    def _note(self, event: str, text: str) -> None:
        line = {"utc": round(self._clock.utc(), 4), "address": self._address, event: text}
        with self._path.open("ab", buffering=0) as file:  # One write, so that lines stay whole.
            file.write(json.dumps(line).encode() + b"\n")


class PlayedPort(Port):
    """Answers as an instrument did, for as long as the driver says what was said then."""

    def __init__(self, events: deque[tuple[str, str]]) -> None:
        super().__init__()
        self._events = events

    def open(self, timeout_s: float) -> Medium:
        return Medium(self._next("opened", "opens the port"))

    def send(self, data: bytes, timeout_s: float) -> None:
        text = data.decode("latin-1")
        if (recorded := self._next("sent", f"sends {text!r}")) != text:
            raise BiggError(f"the driver sends {text!r}, but the transcript has {recorded!r}")

    def receive(self, count: int | None, timeout_s: float, takes_s: float = 0.0) -> bytes:
        return self._next("received", "waits for a reply").encode("latin-1")

    def _next(self, wanted: str, doing: str) -> str:
        if not self._events:
            raise BiggError(f"the driver {doing}, but the transcript has ended")
        event, text = self._events.popleft()
        if event == "timeout":
            self.fragment = text.encode("latin-1")
            raise timeout()
        if event == "error":
            raise OSError(text)
        if event != wanted:
            raise BiggError(f"the driver {doing}, but the transcript has {event} {text!r}")
        return text


class Transcript:
    """A transcript, read back: the `config` of its laboratory, and a port for each address.

    It comes from elsewhere, so the code that its settings name is never imported. `own_drivers`
    lists the drivers that were left out for that reason, by instrument.
    """

    def __init__(self, path: Path) -> None:
        self._events: dict[str, deque[tuple[str, str]]] = defaultdict(deque)
        lines = read_text(path, _MOST_BYTES).splitlines(keepends=True)
        settings = None
        for number, line in enumerate(lines, 1):
            try:
                if line.strip() and settings is None:
                    header = json.loads(line)
                    if header["transcript"] != _VERSION:
                        raise ValueError
                    settings = dict(header["config"])
                elif line.strip():
                    self._add(json.loads(line))
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                if settings is not None and not line.endswith("\n"):
                    break  # The recording was killed in its last line.
                raise InputError(
                    f"Line {number} of {path} is not from `bigg check --transcript` of this version"
                ) from None
        if settings is None:
            raise InputError(f"{path} is empty; record one with `bigg check --transcript`")
        self.own_drivers = {
            name: str(table.pop("driver"))
            for name, table in settings.items()
            if isinstance(table, dict) and "driver" in table
        }
        self.config = validate({key: settings[key] for key in settings if key not in _UNUSED})

    def port(self, address: str) -> Port:
        return PlayedPort(self._events[canonical(address)])

    def _add(self, line: dict[str, Any]) -> None:
        (event,) = (key for key in _EVENTS if key in line)
        line[event].encode("utf-8" if event == "error" else "latin-1")  # Or it is not bytes.
        self._events[canonical(line["address"])].append((event, line[event]))
