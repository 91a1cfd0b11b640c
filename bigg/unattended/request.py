"""One step of a job, in a form that can be handed to another process; and how it can end."""

import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bigg.core.config import Config
from bigg.core.errors import BiggError


@dataclass(frozen=True)
class RunRequest:
    """A procedure to bring to its end, such as a campaign. Carrying it out again resumes it."""

    store: str | None
    config: Config
    plan: str
    """The name of a procedure, or its "module:name"."""
    arguments: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    md: dict[str, Any] = field(default_factory=dict)
    """Further metadata for the start document."""
    launch: str = field(default_factory=lambda: str(uuid.uuid4()))
    """Goes into the start document, so that a run is found even if its process told nobody.

    For a run that has begun it may also be the uid. The run then gives plan, arguments and seed.
    """
    duration_s: float | None = None
    """For a campaign that has begun, a new whole duration."""


class EndedEarly(BiggError):
    """The campaign was stopped, or met a lasting fault. Trying again is for a person to decide."""


class BenchUnsafe(EndedEarly):
    """A run has ended, and the bench could not be parked."""


def resume_hint(uid: str | None) -> str:
    """Return the sentence that says how to resume a run that ended early."""
    return f" What it took is stored; `bigg resume {uid[:8]}` carries on." if uid else ""


def stop_signals() -> list[signal.Signals]:
    """Return those of Ctrl-C, SIGTERM and, unless under nohup, a closed terminal."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is not signal.SIG_IGN:
            numbers.append(number)
    return numbers


class StopFlag:
    """A request to stop. It is only noted, so that no signal can cut the parking short."""

    is_asked = False

    def ask(self, *_: object) -> None:
        self.is_asked = True

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Take any of `stop_signals` as the request. Only the main thread is given them."""
        numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
        previous = {number: signal.signal(number, self.ask) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
