"""The voltmeters' temperatures, and their calibration of themselves.

A 3458A's gain moves 2 ppm/K until it calibrates itself, and G goes with the square of the voltage.
It needs a dead input for that, and measures nothing for nearly three minutes.
"""

import math
from collections.abc import Callable
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InputError, InterlockError
from bigg.core.schedule import swing_s, swings_in_block
from bigg.devices.runtime.device import BenchDevice, Context, MethodSignal
from bigg.devices.runtime.runner import LONGEST_AUTOCAL_S

_POLL_S = 1.0


def wait_for_autocal(context: Context) -> None:
    """Return once the voltmeters are not calibrating themselves."""
    deadline_s = context.clock.now() + LONGEST_AUTOCAL_S
    while context.runner.voltmeter_health().is_calibrating:
        if context.clock.now() > deadline_s:
            raise Fault(
                "voltmeters",
                f"still calibrate themselves after {LONGEST_AUTOCAL_S:g} s",
                "autocal_overdue",
            )
        context.jobs.sleep(_POLL_S)


class Autocal(BenchDevice):
    """Set `request` to "now" to calibrate both voltmeters, or to "start" to do so without waiting.

    `urgency` is the larger of `age` and `change`, each over its limit in `[autocal]`. Until the
    first calibration, `age` counts from when the bench was opened.
    """

    temperature1 = Cpt(MethodSignal, getter="_temperature1", units="K")
    temperature2 = Cpt(MethodSignal, getter="_temperature2", units="K")
    change = Cpt(MethodSignal, getter="_change", units="K")
    age = Cpt(MethodSignal, getter="_age", units="s")
    urgency = Cpt(MethodSignal, getter="_urgency", kind="omitted")
    request = Cpt(MethodSignal, getter="_state", setter="calibrate", kind="omitted")

    def __init__(
        self, context: Context, on_since_s: Callable[[], list[float]], **kwargs: Any
    ) -> None:
        super().__init__(context, **kwargs)
        self._on_since_s = on_since_s
        self._opened_s = self.clock.now()

    def _temperature1(self) -> float:
        return self._runner.voltmeter_health().temperatures_K[0]

    def _temperature2(self) -> float:
        return self._runner.voltmeter_health().temperatures_K[1]

    def _change(self) -> float:
        """NaN if neither voltmeter can calibrate itself."""
        health = self._runner.voltmeter_health()
        pairs = zip(health.temperatures_K, health.calibrated_at_K, strict=True)
        changes_K = [abs(now_K - then_K) for now_K, then_K in pairs if not math.isnan(now_K)]
        return max(changes_K, default=math.nan)

    def _age(self) -> float:
        return self.clock.now() - max(self._runner.voltmeter_health().calibrated_s, self._opened_s)

    def _urgency(self) -> float:
        limits, change_K = self.config.autocal, self._change()
        if not limits.enabled or math.isnan(change_K):
            return 0.0
        return max(self._age() / limits.interval, change_K / limits.temperature_change)

    def is_worthwhile(self) -> bool:
        """Whether to calibrate as the swings of a pair begin. It costs nothing if they last."""
        if swing_s(self.config) * min(swings_in_block(self.config)) < LONGEST_AUTOCAL_S:
            return False
        health = self._runner.voltmeter_health()
        if health.is_calibrating or not (urgency := self._urgency()):
            return False
        return urgency > 0.5 or health.calibrated_s < self._opened_s

    def _state(self) -> str:
        return "busy" if self._runner.voltmeter_health().is_calibrating else "idle"

    def calibrate(self, when: str) -> None:
        if when not in ("now", "start"):
            raise InputError(f"There is no request {when!r}; choose now or start.")
        if min(self._on_since_s()) < math.inf:
            raise InterlockError(
                "The voltmeters calibrate themselves only with the drive off; "
                "set bench.electrodes.connection to 'ground' first."
            )
        self._runner.autocalibrate()
        if when == "now":
            wait_for_autocal(self.context)
