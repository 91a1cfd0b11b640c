"""Faults that wait to be raised, or to be written to the run's log."""

from collections import deque
from collections.abc import Callable, Container, Iterable

from bigg.core.clock import Clock
from bigg.core.errors import Fault
from bigg.devices.drivers.link import Complaint
from bigg.devices.runtime.runner import Runner

VOLTMETERS = ("voltmeter1", "voltmeter2")
SENSORS = ("thermometers", "gauge")
"""The instruments without which a run goes on."""
_MOST_ROWS = 1000  # Outside a run nobody takes them.


def faults_of(steps: Iterable[Callable[[], object]]) -> list[Fault]:
    """Take every step, whatever becomes of the others, and return the faults that they raised."""
    faults = []
    for step in steps:
        try:
            step()
        except Fault as fault:
            faults.append(fault)
    return faults


class FaultLog:
    """Keeps the first fault of each source, so that none goes unreported.

    An *outage* is a fault that the bench works around or waits out, with the lock kept.
    """

    def __init__(self, runner: Runner, clock: Clock) -> None:
        self._runner, self._clock = runner, clock
        self._pending: dict[str, Fault] = {}
        self.unraised: dict[str, Fault] = {}
        """Those that came beside one that was raised. A plan logs them."""
        self.outages: dict[str, Fault] = {}
        """Those that go on."""
        self.rows: deque[tuple[str, str, str, str, float]] = deque(maxlen=_MOST_ROWS)
        """The kind, source, message, code and time of each beginning and end. A plan logs them."""

    def note(self, fault: Fault) -> None:
        """Keep a fault for the log, without raising it."""
        self.unraised.setdefault(fault.source, fault)

    def begin_outage(self, fault: Fault) -> None:
        """Log its first fault. A voltmeter tells of its health only once, so log that too."""
        known = self.outages.get(fault.source)
        is_about_health = fault.source in VOLTMETERS and isinstance(fault, Complaint)
        if known is None or (is_about_health and fault.problem != known.problem):
            self.outages[fault.source] = fault
            self.rows.append(("fault", fault.source, fault.problem, fault.code, self._clock.now()))

    def end_outage(self, source: str) -> None:
        if self.outages.pop(source, None):
            self.rows.append(("recovery", source, "answers again", "recovery", self._clock.now()))

    def postpone(self, fault: Fault) -> None:
        """Keep a fault for the next `take_pending`."""
        self._pending.setdefault(fault.source, fault)

    def take_pending(self, sources: Container[str] | None = None) -> list[Fault]:
        """Return and forget the faults that the loop has met, and those that were postponed.

        The loop needs no voltmeter to keep its lock, so a fault of one is an outage instead.
        """
        for fault in self._runner.faults():
            if fault.source in VOLTMETERS:
                self.begin_outage(fault)
            else:
                self.postpone(fault)
        names = [name for name in self._pending if sources is None or name in sources]
        return [self._pending.pop(name) for name in names]

    def raise_first(self, faults: list[Fault]) -> None:
        """Raise the first of `faults`, if there are any, and note the others."""
        for fault in faults[1:]:
            self.note(fault)
        if faults:
            raise faults[0]

    def clear(self) -> None:
        """Begin the log of a new run. An outage that goes on will begin again."""
        self.take_pending()
        for kept in (self.unraised, self.outages, self.rows):
            kept.clear()
