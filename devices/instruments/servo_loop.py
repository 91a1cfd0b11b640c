"""The servo loop as a device, and the instruments that belong to it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.fits.sines import Oscillation, fit_oscillation, tick_gain
from bigg.core.config.rules import SWING_MARGIN
from bigg.core.errors import Fault, InputError, InterlockError
from bigg.core.loop import configured_loop
from bigg.core.schedule import OBSERVED_PERIODS
from bigg.core.streams import Flag
from bigg.devices.runtime.base import Live, Part
from bigg.devices.runtime.status import Status
from bigg.servo import Command, Regime

if TYPE_CHECKING:
    from collections.abc import Callable

    from bigg.devices.bench import Bench

_PATIENCE_PERIODS = 10


class ServoLoop(Part):
    """The loop outlives plans. Setting `mode` finishes once the pendulum has followed.

    - "lock": connect the drive, damp any swing, and hold the set point.
    - "swing": connect the drive, and pump to `swing.amplitude`.
    - "free": drive off and electrodes grounded.
    """

    mode = Cpt(Live, getter="_mode", setter="enter")
    setpoint = Cpt(Live, getter="_setpoint", setter="_move_setpoint", units="rad")
    locked = Cpt(Live, getter="is_locked")
    regime = Cpt(Live, getter="_regime")
    estimate = Cpt(Live, getter="_estimate", units="rad")
    torque = Cpt(Live, getter="_torque", units="N m", kind="hinted")
    swing = Cpt(Live, getter="_swing", units="rad", kind="omitted")

    def __init__(self, bench: "Bench", *, name: str) -> None:
        super().__init__(bench, name=name)
        self._loop = configured_loop(bench.config)
        self._runner = bench.runner
        self._target_rad = bench.config.servo.setpoint
        self.rests_locked = False
        """Whether a pause or the end of a plan is to leave the pendulum locked, or free."""

    def enter(self, mode: str) -> None:
        if mode == "lock":
            self._lock()
        elif mode == "swing":
            self._pump()
        elif mode == "free":
            self.rests_locked = False
            self.bench.electrodes.join("ground")
        else:
            raise InputError(f"The servo has no mode {mode!r}; choose lock, swing or free.")

    def command(self, **fields: float) -> None:
        """Give the loop a command, and wait for the tick that takes it."""
        self._runner.command(**fields)
        self.bench.jobs.sleep(self.bench.config.tick_s)
        self._wait(lambda s: True, "take a command")

    def is_locked(self) -> bool:
        return bool(self._runner.state()["regime"] == Regime.LOCKED)

    def latest_tick(self) -> Any:
        """Return the last finished row of `ticks`, waiting for the very first if need be."""
        for _ in range(8):
            ticks = self._runner.ticks(self.bench.clock.now() - 5 * self.bench.config.tick_s)
            if len(ticks):
                return ticks[-1]
            self.bench.clock.sleep(self.bench.config.tick_s)
        raise Fault(self.name, "the loop has stopped ticking")

    def _lock(self) -> None:
        self.rests_locked = True
        before = self._oriented_state()
        if self._target_rad is None:
            self._target_rad = float(before["offset_rad"])
        if before["regime"] == Regime.FREE:
            self.bench.watch.remember_rest()
        has_switched = self.bench.electrodes.join("drive")
        if not has_switched and self.is_locked():
            return
        self.command(command=Command.LOCK, target_rad=self._target_rad)
        after = self._wait(lambda s: s["regime"] == Regime.LOCKED, "lock")
        # The relays' contacts cannot be sensed, but a dead electrode takes a large torque to hide.
        surplus_Nm = abs(after["offset_rad"] - before["offset_rad"]) * self._loop.stiffness_Nm_rad
        if before["regime"] == Regime.FREE and surplus_Nm > 0.3 * self._loop.actuator.reach_Nm:
            raise Fault(
                "relays",
                f"holding the pendulum takes {surplus_Nm * 1e9:.0f} nN m more than it should; "
                "an electrode may be cut off by a stuck contact",
            )

    def _pump(self) -> None:
        config = self.bench.config
        amplitude_rad = config.swing.amplitude
        farthest_rad = abs(self._oriented_state()["offset_rad"]) + SWING_MARGIN * amplitude_rad
        if farthest_rad > config.autocollimator.range:
            raise InterlockError(
                f"A swing of {amplitude_rad * 1e6:.0f} µrad could reach {farthest_rad * 1e6:.0f}, "
                f"beyond the autocollimator's {config.autocollimator.range * 1e6:.0f}; "
                "lower swing.amplitude, or centre the autocollimator."
            )
        self.bench.electrodes.join("drive")
        self.command(command=Command.PUMP, amplitude_rad=amplitude_rad)
        self._wait(lambda s: abs(self._amplitude(s) / amplitude_rad - 1) < 0.005, "reach its swing")

    def _oriented_state(self) -> Any:
        """Return the state, once the filter has seen enough to tell the offset from a swing."""
        config = self.bench.config
        seen_s = self._runner.state()["ticks"] * config.tick_s
        self.bench.jobs.sleep(config.period_s / 4 - seen_s)
        return self._runner.state()

    def _wait(self, is_done: "Callable[[Any], bool]", aim: str) -> Any:
        config, clock = self.bench.config, self.bench.clock
        start_s = clock.now()
        while (waited_s := clock.now() - start_s) < _PATIENCE_PERIODS * config.period_s:
            state = self._runner.state()
            is_taken = state["commands_seen"] == state["commands"]
            if is_taken and state["regime"] == Regime.TRIPPED:
                raise Fault("autocollimator", "the angle is lost or out of range; the drive is off")
            if is_taken and is_done(state):
                return state
            if waited_s > 20 * config.tick_s and not is_taken:
                break
            self.bench.jobs.sleep(config.period_s / 24 if is_taken else config.tick_s / 2)
        raise Fault(self.name, f"did not {aim} within {waited_s:.0f} s")

    def _amplitude(self, state: Any) -> float:
        return abs(self._phasor(state))

    def _phasor(self, state: Any) -> complex:
        omega = 2 * math.pi * self._loop.frequency_Hz
        return complex(state["twist_rad"], -state["rate_rad_s"] / omega)

    def _swing(self) -> list[float]:
        """Return a and b of the free swing from now on: twist = a cos ωt − b sin ωt."""
        phasor = self._phasor(self._runner.state())
        return [phasor.real, phasor.imag]

    def _mode(self) -> str:
        names = {Command.LOCK: "lock", Command.PUMP: "swing", Command.MANUAL: "manual"}
        return names.get(Command(int(self._runner.state()["command"])), "free")

    def _setpoint(self) -> float:
        return self._estimate() if self._target_rad is None else self._target_rad

    def _move_setpoint(self, angle_rad: float) -> None:
        limit_rad = self.bench.config.autocollimator.range
        if not abs(angle_rad) < limit_rad:
            raise InterlockError(
                f"A set point must lie within ±{limit_rad:g} rad, not {angle_rad}."
            )
        self._target_rad = float(angle_rad)
        if self._mode() == "lock":
            self.command(target_rad=angle_rad)
            close_rad = self._loop.angle_noise_rad
            self._wait(
                lambda s: abs(s["setpoint_rad"] - angle_rad) < close_rad, "reach its set point"
            )

    def _regime(self) -> str:
        return Regime(int(self._runner.state()["regime"])).name.lower()

    def _estimate(self) -> float:
        state = self._runner.state()
        return float(state["offset_rad"] + state["twist_rad"])

    def _torque(self) -> float:
        return float(self._runner.state()["torque_Nm"])


class Autocollimator(Part):
    """Reads φ, positive counter-clockwise: the mean over the last tick."""

    angle = Cpt(Live, getter="_angle", units="rad", kind="hinted")
    valid = Cpt(Live, getter="_valid")

    def _angle(self) -> float:
        return float(self.bench.servo.latest_tick()["angle_rad"]) if self._valid() else math.nan

    def _valid(self) -> bool:
        return not self.bench.servo.latest_tick()["flags"] & Flag.ANGLE_LOST


class Dac(Part):
    """What the loop writes to the modulation inputs. Off is −5 V; 0 V is half amplitude."""

    channel1 = Cpt(Live, getter="_channel1", units="V")
    channel2 = Cpt(Live, getter="_channel2", units="V")

    def _channel1(self) -> float:
        return float(self.bench.runner.state()["dac1_V"])

    def _channel2(self) -> float:
        return float(self.bench.runner.state()["dac2_V"])


class Voltmeter(Part):
    """The calibrated rms voltage after a transformer, fitted in the last tick."""

    voltage = Cpt(Live, getter="_voltage", units="V", kind="hinted")

    def _voltage(self) -> float:
        return float(self.bench.servo.latest_tick()[f"v{self.name[-1]}_V"])


class FreeMotion(Part):
    """Triggering it watches the free pendulum for two periods, and fits its oscillation."""

    equilibrium = Cpt(Live, getter="_equilibrium", units="rad", kind="hinted")
    period = Cpt(Live, getter="_period", units="s")
    amplitude = Cpt(Live, getter="_amplitude", units="rad")

    _fit = Oscillation(*[math.nan] * 7)

    def trigger(self) -> Status:
        return self.bench.jobs.submit(self, self._observe)

    def stop(self, *, success: bool = False) -> None:
        self.bench.jobs.cancel(self)

    def _observe(self) -> None:
        bench = self.bench
        if bench.runner.state()["regime"] != Regime.FREE:
            raise InterlockError("The pendulum is not free; set servo.mode to 'free' first.")
        ticks = bench.watch.wait(OBSERVED_PERIODS * bench.config.period_s)
        ticks = ticks[ticks["flags"] & Flag.ANGLE_LOST.value == 0]
        omega = 2 * math.pi * bench.config.pendulum.frequency
        self._fit = fit_oscillation(ticks["time_s"], np.array(ticks["angle_rad"]), omega)

    def _equilibrium(self) -> float:
        return self._fit.centre

    def _period(self) -> float:
        return 2 * math.pi / self._fit.omega_rad_s

    def _amplitude(self) -> float:
        return self._fit.amplitude / tick_gain(self._fit.omega_rad_s, self.bench.config.tick_s)
