"""The carousel that carries the source masses."""

import math
from contextlib import suppress
from typing import Any

from ophyd import Component as Cpt
from scipy import constants

from bigg.analysis.physics.masses import MassModel
from bigg.core.errors import Fault, InterlockError
from bigg.devices.drivers import roles
from bigg.devices.runtime.device import BenchDevice, Context, MethodSignal
from bigg.devices.runtime.jobs import Cancelled, Status

_POLL_S = 0.2
_GRACE_S = 30.0


class Carousel(BenchDevice):
    """A positioner in degrees, positive counter-clockwise. A move is checked on arrival."""

    angle = Cpt(MethodSignal, getter="_angle", setter="turn", units="deg", kind="hinted")
    user_offset = Cpt(MethodSignal, latest=0.0, units="deg", kind="omitted")  # %wa asks for it.
    _seen_deg = math.nan
    _is_stopped = False
    egu = "deg"
    precision = 4

    def __init__(
        self, context: Context, driver: roles.Carousel, masses: MassModel, **kwargs: Any
    ) -> None:
        super().__init__(context, **kwargs)
        self._driver, self.masses = driver, masses

    @property
    def position(self) -> float:
        return self._angle()

    @property
    def limits(self) -> tuple[float, float]:
        return -self.config.carousel.limit, self.config.carousel.limit

    @property
    def speed_deg_s(self) -> float:
        masses = self.masses
        return abs(masses.angle_ccw_deg - masses.angle_cw_deg) / self.config.schedule.move

    def check_value(self, angle_deg: float) -> None:
        if not abs(angle_deg) <= self.limits[1]:
            raise InterlockError(
                f"The carousel turns only within ±{self.limits[1]:g} deg, not to {angle_deg}; "
                "see carousel.limit."
            )

    def set(self, angle_deg: float) -> Status:
        self.check_value(angle_deg)
        return self.angle.set(angle_deg)

    def stop(self, *, success: bool = False) -> None:
        self._is_stopped = True  # For a move within another job, such as a dwell, which then fails.
        self.angle.stop()

    def turn(self, angle_deg: float) -> None:
        self.check_value(angle_deg)
        driver, self._is_stopped = self._driver, False
        expected_s = abs(angle_deg - self._angle()) / self.speed_deg_s
        self.jobs.check()  # A job that was cancelled meanwhile must not set the masses off.
        try:
            driver.move(angle_deg, self.speed_deg_s)
            give_up_s = self.clock.now() + 1.5 * expected_s + _GRACE_S
            self.jobs.sleep(expected_s, until=lambda: self._is_stopped)
            while not (self._is_stopped or driver.done()) and self.clock.now() < give_up_s:
                self.jobs.sleep(_POLL_S)
            self.confirm(angle_deg)
        except (Cancelled, Fault):
            with suppress(Fault):  # The first fault says more.
                driver.stop()
            raise

    def confirm(self, angle_deg: float) -> float:
        """Return the present angle, or raise `Fault` unless that is `angle_deg`."""
        found_deg, tolerance_deg = self._angle(), self.config.carousel.tolerance
        if not abs(found_deg - angle_deg) <= tolerance_deg:
            raise Fault(
                self.name,
                f"stands at {found_deg:.3f} deg instead of {angle_deg:.3f} deg "
                f"(tolerance {tolerance_deg:g} deg); look for an obstruction",
                "stuck_carousel",
            )
        return found_deg

    def gravity_Nm(self, ask: bool = True) -> float:
        """Return the nominal torque of the masses where they stand, or else were last seen."""
        angle_deg = self.position if ask else self._seen_deg
        return float(constants.G * self.masses.torque_per_G(angle_deg))

    def _angle(self) -> float:
        self._seen_deg = float(self._driver.position_deg())
        return self._seen_deg
