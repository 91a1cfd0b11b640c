"""The bench's two resting states, and the way back to them from anywhere."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from ophyd import Component as Cpt

from bigg.core.errors import BiggError, Fault, InputError
from bigg.devices.runtime.base import Live, Part
from bigg.servo import Command

if TYPE_CHECKING:
    from bigg.devices.bench import Bench


class Guard(Part):
    """Set `state` to one of these. A pause holds by itself.

    - "held": carousel stopped, bridge disconnected, and the pendulum locked, unless it was freed.
    - "parked": also generators off and electrodes grounded.
    - "safe": parked, but the next hold locks again.
    - "recovered": every instrument set up anew and the surroundings in range, after a fault.
    """

    state = Cpt(Live, getter="_state", setter="enter")

    def __init__(self, bench: "Bench", *, name: str) -> None:
        super().__init__(bench, name=name)
        self.interruptions = 0
        """Counts pauses. The engine cuts a wait short without telling the plan; this tells."""
        self.is_leaving = False
        """Set when the process is about to end, so that holding parks at once."""

    def pause(self) -> None:
        self.interruptions += 1
        self.bench.jobs.cancel()
        with suppress(BiggError):  # A closed bench is parked already.
            self.state.set("held")

    def stop(self, *, success: bool = False) -> None:
        """End whatever the bench is doing."""
        self.bench.jobs.cancel()

    def resume(self) -> None:
        """Nothing to undo: the plan's next job waits for the hold to finish."""

    def enter(self, state: str) -> None:
        actions = {
            "held": self.hold,
            "parked": self.park,
            "safe": self.make_safe,
            "recovered": self.recover,
        }
        if state not in actions:
            raise InputError(f"The bench has no state {state!r}; choose held or parked.")
        actions[state]()

    def hold(self) -> None:
        if self.is_leaving:
            self.park()
            return
        if not self.bench.servo.rests_locked:
            self.make_safe()
            return
        try:
            self.bench.drivers.carousel.stop()
            self.bench.servo.enter("lock")
        except Fault:
            with suppress(Fault):
                self.make_safe()
            raise

    def park(self) -> None:
        self.bench.servo.rests_locked = False
        self.make_safe(*(device.park for device in self.bench.lab_devices))

    def make_safe(self, *further: Callable[[], object]) -> None:
        """Do all that can be done, even where an instrument is dead; then raise the first fault."""
        bench = self.bench
        steps: list[Callable[[], object]] = [
            partial(bench.runner.command, command=Command.FREE),
            partial(bench.generator1.switch, False),
            partial(bench.generator2.switch, False),
            bench.drivers.carousel.stop,
            partial(bench.drivers.bridge.excite, False),
            partial(bench.electrodes.join, "ground"),
            *further,
        ]
        faults = []
        for step in steps:
            try:
                step()
            except Fault as fault:
                faults.append(fault)
        bench.watch.raise_first(faults)

    def recover(self) -> None:
        bench = self.bench
        bench.connect()
        self.make_safe()
        bench.recorder.flush()  # Whatever waited for the disk.
        bench.watch.note_backlog()
        bench.watch.start_afresh()
        bench.watch.wait_for_equilibrium()

    def _state(self) -> str:
        bench = self.bench
        connection = bench.relays.present()
        if not bench.drivers.carousel.done():
            return "busy"
        if connection == "ground" and not (bench.generator1.is_on() or bench.generator2.is_on()):
            return "parked"
        return "held" if connection == "drive" and bench.servo.is_locked() else "busy"
