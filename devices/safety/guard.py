"""The bench's two resting states, and the way back to them from anywhere."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import BiggError, Fault, InputError
from bigg.devices.drivers import roles
from bigg.devices.instruments.laboratory import Laboratory
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.device import BenchDevice, MethodSignal
from bigg.devices.runtime.fault_log import faults_of


class Guard(BenchDevice):
    """Set `state` to one of these. A pause sets "held" by itself.

    - "held": carousel stopped, bridge disconnected, and the pendulum locked, unless it was freed.
    - "safe": also generators off and electrodes grounded. The next hold locks again.
    - "parked": also the laboratory's own devices at their `park` values. The pendulum stays free.
    - "recovered": safe, with every instrument set up anew by `set_up_again`, after a fault.
    """

    state = Cpt(MethodSignal, getter="_state", setter="enter")

    def __init__(
        self,
        servo: ServoLoop,
        carousel: roles.Carousel,
        laboratory: Laboratory,
        set_up_again: Callable[[], None],
        **kwargs: Any,
    ) -> None:
        super().__init__(servo.context, **kwargs)
        self._servo, self._electrodes, self._carousel = servo, servo.electrodes, carousel
        self._laboratory, self._set_up_again = laboratory, set_up_again
        self.interruptions = 0
        """Counts pauses, so that a plan can tell when the engine has cut a wait short."""
        self.is_recovering = False
        """Whether a plan is waiting for a fault to clear."""
        self.is_leaving = False
        """Set when the process is about to end, so that holding parks at once."""

    def stage(self) -> list[object]:
        """The engine tells only a plan's own devices of a pause, so every plan stages this one."""
        return [self]

    def pause(self) -> None:
        self.interruptions += 1
        self.jobs.cancel()
        with suppress(BiggError):  # A closed bench is parked already.
            self.state.set("held")

    def stop(self, *, success: bool = False) -> None:
        """End whatever the bench is doing. If the process is ending, the drive goes off at once."""
        self.jobs.cancel()
        # A job may hang in a call to the loop, and parking would wait for it.
        if self.is_leaving and not self.clock.simulated:
            self._electrodes.cut_drive()

    def resume(self) -> None:
        """Nothing to undo: the plan's next job waits for the hold to finish."""

    def enter(self, state: str) -> None:
        actions = {
            "held": self.hold,
            "parked": self.park,
            "safe": self.make_safe,
            "recovered": self._set_up_again,
        }
        if state not in actions:
            raise InputError(f"The bench has no state {state!r}; choose held or parked.")
        self.is_recovering = state in ("safe", "recovered")
        actions[state]()
        self.is_recovering = state == "safe"

    def hold(self) -> None:
        if self.is_leaving:
            self.park()
            return
        if not self._servo.rests_locked:
            self.make_safe()
            return
        try:
            self._carousel.stop()
            self._servo.enter("lock")
        except Fault:
            with suppress(Fault):
                self.make_safe()
            raise

    def park(self) -> None:
        self._servo.rests_locked = False
        self._laboratory.forget()
        self.make_safe(*(device.park for device in self._laboratory))

    def make_safe(self, *further: Callable[[], object]) -> None:
        """Do all that can be done, even where an instrument is dead; then raise the first fault."""
        electrodes = self._electrodes
        steps = *electrodes.off_steps, self._carousel.stop, *electrodes.ground_steps, *further
        with self.jobs.hurried():
            self._faults.raise_first(faults_of(steps))

    def _state(self) -> str:
        connection = self._electrodes.present()
        if not self._carousel.done():
            return "busy"
        if connection == "ground" and not self._electrodes.is_driven():
            return "parked"
        return "held" if connection == "drive" and self._servo.is_locked() else "busy"
