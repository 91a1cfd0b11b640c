"""Keeps an eye on the apparatus while data are taken, and raises `Fault` when they are spoilt."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import constants

from bigg.analysis.reduction.ticks import LONGEST_GAP_TICKS, MOST_MISSING
from bigg.core.errors import Fault
from bigg.core.loop import configured_loop
from bigg.core.streams import Flag
from bigg.devices.instruments.bridge import OPEN_CIRCUIT_F
from bigg.servo import Regime
from bigg.servo.state import DAC_SPAN_V

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

_SENSORS = ("disc", "carousel", "room")
_MOST_LOOKS = 12
_LEAST_RISE = 1e-3  # A swing changes a capacitance by a tenth of this between two readings.


class Watch:
    """Its methods block, so they belong in jobs."""

    def __init__(self, bench: "Bench") -> None:
        self._bench = bench
        self._loop = configured_loop(bench.config)
        self._seen_s = self._mended_s = bench.clock.now()
        self._free_Nm = math.nan
        self.environment = (math.nan,) * 4
        """The latest temperatures, in K, and pressure, in Pa."""
        self.unraised: dict[str, Fault] = {}
        """By source, faults that came beside another or were put up with. A plan logs them."""

    def wait(self, seconds: float, *, locked: bool = False) -> np.ndarray:
        """Let time pass, looking now and then, and return the ticks that lie wholly inside it."""
        bench = self._bench
        start_s = seen_s = bench.clock.now()
        while (left_s := start_s + seconds - bench.clock.now()) > 1e-6:
            bench.jobs.sleep(min(left_s, bench.config.sample_s))
            overlap_s, seen_s = seen_s - 5 * bench.config.tick_s, bench.clock.now()
            self.look(max(overlap_s, start_s), locked=locked)
        return bench.runner.ticks(start_s + bench.config.tick_s / 2)

    def collect(self, seconds: float, *, locked: bool) -> np.ndarray:
        """Wait likewise, and return the ticks, which may be more than the loop remembers."""
        bench = self._bench
        count = math.ceil(2 * seconds / bench.config.schedule.dwell)
        parts, since_s = [], bench.clock.now()
        for _ in range(count):
            self.wait(seconds / count, locked=locked)
            parts.append(np.array(bench.runner.ticks(since_s)))
            since_s = parts[-1]["time_s"].max(initial=since_s) + bench.config.tick_s / 2
        return np.concatenate(parts)

    def look(self, since_s: float, *, locked: bool = False) -> None:
        """Record the environment, and check it and the ticks since `since_s`."""
        bench = self._bench
        self.check_recording()
        ticks = bench.runner.ticks(since_s + bench.config.tick_s / 2)
        expected = (bench.clock.now() - since_s) / bench.config.tick_s
        if len(ticks) < 0.9 * expected - 5:
            raise Fault("servo", f"the loop made {len(ticks)} of {expected:.0f} ticks")
        # A run also answers for the time between its steps: moves, pumping and capture.
        unseen_s, self._seen_s = self._seen_s - 5 * bench.config.tick_s, bench.clock.now()
        is_behind = unseen_s < since_s and bench.recorder.run.get()
        angles = bench.runner.ticks(max(unseen_s, self._mended_s)) if is_behind else ticks
        self._check_angles(angles)
        if locked:
            self._check_drive(ticks)
        self._check_surroundings()

    def wait_for_equilibrium(self) -> None:
        """Watch the free pendulum until the servo's filter has found where it hangs.

        The next lock tells a cut-off electrode by comparing with that, so it must not be stale.
        """
        bench, loop = self._bench, self._loop
        for _ in range(_MOST_LOOKS):
            before_rad = bench.runner.state()["offset_rad"]
            self.wait(40 * bench.config.tick_s)
            moved_rad = abs(bench.runner.state()["offset_rad"] - before_rad)
            if moved_rad * loop.stiffness_Nm_rad < 0.02 * loop.actuator.reach_Nm:
                return

    def remember_rest(self) -> None:
        """Note what the strip holds while the pendulum is free, for `check_electrodes`."""
        self._free_Nm = self._unexplained_Nm()

    def check_electrodes(self) -> None:
        """Raise `Fault` if the settled lock takes a torque that gravity does not explain."""
        surplus_Nm = abs(self._unexplained_Nm() - self._free_Nm)
        if surplus_Nm > 0.3 * self._loop.actuator.reach_Nm:
            raise Fault(
                "relays",
                f"the dwell took {surplus_Nm * 1e9:.0f} nN m more than it should; "
                "an electrode may be cut off by a stuck contact",
            )

    def check_gaps(self, ticks: np.ndarray, *, locked: bool) -> None:
        """Raise `Fault` if so many ticks are spoilt that the analysis would leave the dwell out.

        Late instruments report no fault, and could otherwise go on so for days.
        """
        needed = Flag.ANGLE_LOST | Flag.VOLTAGE_LOST if locked else Flag.ANGLE_LOST
        spoilt = np.count_nonzero(ticks["flags"] & needed.value)
        if spoilt > max(MOST_MISSING * len(ticks), LONGEST_GAP_TICKS):
            raise Fault(
                "servo",
                f"{spoilt} of the dwell's {len(ticks)} ticks lack an angle or a steady voltage; "
                "the beam may be weak, or the DAC, the voltmeters or the computer too slow",
            )

    def _unexplained_Nm(self) -> float:
        bench = self._bench
        gravity_Nm = constants.G * bench.masses.torque_per_G(bench.carousel.position)
        return float(bench.runner.state()["offset_rad"] * self._loop.stiffness_Nm_rad - gravity_Nm)

    def prove_ground(self, pair: int) -> tuple[float, float]:
        """Return the pair's capacitance with the third electrode grounded, and with it floating.

        Left floating, it adds a path in series, and the gradient comes out percents wrong with
        nothing else amiss. So lifting its ground must raise the reading.
        """
        bridge, relays = self._bench.drivers.bridge, self._bench.drivers.relays
        (third,) = set("123") - set(str(pair))
        readings_F = []
        for switch in (relays.open, relays.close_contacts):
            bridge.excite(False)
            switch([f"{third}-ground"])
            bridge.excite(True)
            readings_F.append(bridge.read()[0])
        floating_F, grounded_F = readings_F
        if not (grounded_F > OPEN_CIRCUIT_F and floating_F > (1 + _LEAST_RISE) * grounded_F):
            raise Fault(
                "relays",
                f"pair {pair} reads {grounded_F * 1e12:.3f} pF, and {floating_F * 1e12:.3f} pF "
                f"without the contact {third}-ground; a contact may be stuck (watch.prove_ground)",
            )
        return grounded_F, floating_F

    def check_recording(self) -> None:
        """Raise the first fault that the loop has met, or that keeps rows from the disk."""
        faults = [Fault(*each) for each in self._bench.runner.faults()]
        if problem := self._bench.recorder.problem():
            faults.append(Fault("disk", problem))
        self.raise_first(faults)

    def note(self, fault: Fault) -> None:
        """Keep a fault that is not raised for the log."""
        self.unraised.setdefault(fault.source, fault)

    def raise_first(self, faults: list[Fault]) -> None:
        """Raise the first of `faults`, if there are any, and note the others."""
        for fault in faults[1:]:
            self.note(fault)
        if faults:
            raise faults[0]

    def note_backlog(self) -> None:
        """Note what has befallen the loop and the pendulum since the last look."""
        for each in self._bench.runner.faults():
            self.note(Fault(*each))
        try:
            self._check_angles(self._bench.runner.ticks(max(self._seen_s, self._mended_s)))
        except Fault as fault:
            self.note(fault)

    def start_afresh(self) -> None:
        """Forget what has gone wrong so far."""
        self._bench.runner.faults()
        self._seen_s = self._mended_s = self._bench.clock.now() + self._bench.config.tick_s

    def _check_surroundings(self) -> None:
        bench, limits = self._bench, self._bench.config.watch
        temperatures_K, pressure_Pa = bench.drivers.thermometers.read_K(), bench.gauge.pressure_Pa()
        self.environment = (*temperatures_K, pressure_Pa)
        row = bench.clock.now(), bench.clock.utc(), *self.environment
        bench.recorder.append("environment", [(*row, *bench.environment.read_channels())])
        for sensor, value_K in zip(_SENSORS, temperatures_K, strict=True):
            if not limits.min_temperature <= value_K <= limits.max_temperature:
                raise Fault(
                    "environment",
                    f"the {sensor} is at {value_K:.2f} K, outside {limits.min_temperature:g} to "
                    f"{limits.max_temperature:g} K (watch.min_temperature, watch.max_temperature)",
                )
        if pressure_Pa > limits.max_pressure:
            raise Fault(
                "environment",
                f"the pressure is {pressure_Pa:.2g} Pa, above watch.max_pressure = "
                f"{limits.max_pressure:g} Pa",
            )

    def _check_angles(self, ticks: np.ndarray) -> None:
        loop = self._loop
        if len(ticks) < 3:
            return
        if lost := np.count_nonzero(ticks["flags"] & Flag.ANGLE_LOST.value):
            if lost > 2:
                raise Fault("autocollimator", f"no valid angle for {lost * loop.tick_s:.0f} s")
            return
        # A jolt shows as a torque, I φ'' + κ φ, far beyond both the actuator and the noise.
        angle = ticks["angle_rad"]
        bend = angle[2:] - 2 * angle[1:-1] + angle[:-2]
        torque_Nm = loop.inertia_kg_m2 / loop.tick_s**2 * bend + loop.stiffness_Nm_rad * angle[1:-1]
        floor_Nm = 3 * loop.actuator.reach_Nm
        if torque_Nm.max() - torque_Nm.min() > floor_Nm and len(ticks) > 8:
            excess_Nm = np.abs(torque_Nm - np.median(torque_Nm))
            if excess_Nm.max() > max(20 * np.median(excess_Nm), floor_Nm):
                raise Fault("pendulum", f"jolted by {excess_Nm.max() * 1e9:.0f} nN m")

    def _check_drive(self, ticks: np.ndarray) -> None:
        bias_V = self._loop.actuator.bias_V
        for n in "12":
            wanted_V = bias_V * (1 + ticks[f"dac{n}_V"] / DAC_SPAN_V)
            wrong = np.abs(ticks[f"v{n}_V"] - wanted_V) > 0.15 * bias_V
            if wrong.any():
                first = wrong.argmax()
                raise Fault(
                    f"generator{n}",
                    f"gives {ticks[f'v{n}_V'][first]:.1f} V for {wanted_V[first]:.1f} V; check it, "
                    "its DAC channel and actuator.transformer_ratio",
                )
        if (ticks["regime"] == Regime.TRIPPED.value).any():
            raise Fault("autocollimator", "the angle was lost or out of range; the drive is off")
        if (ticks["regime"] != Regime.LOCKED.value).any():
            raise Fault("servo", "lost its lock")
        if (ticks["flags"] & Flag.SATURATED.value).any():
            raise Fault("servo", "the drive saturated")
