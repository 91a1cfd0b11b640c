"""The carousel that carries the source masses."""

from contextlib import suppress

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InterlockError
from bigg.devices.runtime.base import Live, Part
from bigg.devices.runtime.jobs import Cancelled
from bigg.devices.runtime.status import Status

_POLL_S = 0.2
_GRACE_S = 30.0


class Carousel(Part):
    """A positioner in degrees, positive counter-clockwise. A move is checked on arrival."""

    angle = Cpt(Live, getter="_angle", setter="turn", units="deg", kind="hinted")
    user_offset = Cpt(Live, getter="_offset", units="deg", kind="omitted")  # %wa asks for it.
    egu = "deg"
    precision = 4

    @property
    def position(self) -> float:
        return self._angle()

    @property
    def limits(self) -> tuple[float, float]:
        return -self.bench.config.carousel.limit, self.bench.config.carousel.limit

    @property
    def speed_deg_s(self) -> float:
        masses = self.bench.masses
        return abs(masses.angle_ccw_deg - masses.angle_cw_deg) / self.bench.config.schedule.move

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
        self.angle.stop()

    def turn(self, angle_deg: float) -> None:
        self.check_value(angle_deg)
        bench, driver = self.bench, self.bench.drivers.carousel
        expected_s = abs(angle_deg - self._angle()) / self.speed_deg_s
        try:
            driver.move(angle_deg, self.speed_deg_s)
            give_up_s = bench.clock.now() + 1.5 * expected_s + _GRACE_S
            bench.jobs.sleep(expected_s)
            while not driver.done() and bench.clock.now() < give_up_s:
                bench.jobs.sleep(_POLL_S)
            self.confirm(angle_deg)
        except (Cancelled, Fault):
            with suppress(Fault):  # The first fault says more.
                driver.stop()
            raise

    def confirm(self, angle_deg: float) -> float:
        """Return the present angle, or raise `Fault` unless that is `angle_deg`."""
        found_deg, tolerance_deg = self._angle(), self.bench.config.carousel.tolerance
        if not abs(found_deg - angle_deg) <= tolerance_deg:
            raise Fault(
                self.name,
                f"stands at {found_deg:.3f} deg instead of {angle_deg:.3f} deg "
                f"(tolerance {tolerance_deg:g} deg); look for an obstruction",
            )
        return found_deg

    def _offset(self) -> float:
        return 0.0

    def _angle(self) -> float:
        return float(self.bench.drivers.carousel.position_deg())
