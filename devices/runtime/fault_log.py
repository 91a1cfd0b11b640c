"""Faults that wait to be raised, or to be written to the run's log."""

from collections.abc import Container

from bigg.core.errors import Fault
from bigg.devices.runtime.runner import Runner


class FaultLog:
    """Keeps the first fault of each source, so that none goes unreported."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._pending: dict[str, Fault] = {}
        self.unraised: dict[str, Fault] = {}
        """Those that came beside another, or that the bench worked around. A plan logs them."""

    def note(self, fault: Fault) -> None:
        """Keep a fault for the log, without raising it."""
        self.unraised.setdefault(fault.source, fault)

    def postpone(self, fault: Fault) -> None:
        """Keep a fault for the next `take_pending`."""
        self._pending.setdefault(fault.source, fault)

    def take_pending(self, sources: Container[str] | None = None) -> list[Fault]:
        """Return and forget the faults that the loop has met, and those that were postponed."""
        for each in self._runner.faults():
            self.postpone(Fault(*each))
        names = [name for name in self._pending if sources is None or name in sources]
        return [self._pending.pop(name) for name in names]

    def raise_first(self, faults: list[Fault]) -> None:
        """Raise the first of `faults`, if there are any, and note the others."""
        for fault in faults[1:]:
            self.note(fault)
        if faults:
            raise faults[0]
