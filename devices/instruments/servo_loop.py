"""The servo loop as a device."""

import math
from collections.abc import Callable
from itertools import chain
from typing import Any

from ophyd import Component as Cpt

from bigg.analysis.physics.feasibility import peak_torque_Nm
from bigg.core.errors import Fault, InputError, InterlockError
from bigg.core.rules import SWING_MARGIN
from bigg.devices.instruments.electrodes import Electrodes, NoElectrodes
from bigg.devices.instruments.loop_readings import LoopDevice
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.watch.electrode_check import ElectrodeCheck
from bigg.devices.watch.wide_swing import damp_while_visible, swings_out_of_range
from bigg.servo import Command, Regime

_PATIENCE_PERIODS = 10  # Beyond twice the time for which the drive is at its limit.
_FILTER_CYCLES = 2  # Of its corner, in which the set point's filter comes within 1e-4 of a step.
_SWING_TOLERANCE = 0.005  # Beyond the share of the swing that friction takes from the pump.


class ServoLoop(LoopDevice):
    """The loop outlives plans. Setting `mode` finishes once the pendulum has followed.

    - "lock": connect the drive, damp any swing, and hold the set point.
    - "swing": connect the drive, and pump to `swing.amplitude`.
    - "free": drive off and electrodes grounded.
    """

    mode = Cpt(MethodSignal, getter="_mode", setter="enter")
    setpoint = Cpt(MethodSignal, getter="_setpoint", setter="move_setpoint", units="rad")
    locked = Cpt(MethodSignal, getter="is_locked")
    regime = Cpt(MethodSignal, getter="_regime")
    estimate = Cpt(MethodSignal, getter="_estimate", units="rad")
    torque = Cpt(MethodSignal, getter="_torque", units="N m", kind="hinted")
    swing = Cpt(MethodSignal, getter="_swing", units="rad", kind="omitted")

    def __init__(
        self,
        context: Context,
        electrodes: Electrodes | NoElectrodes,
        electrode_check: ElectrodeCheck,
        **kwargs: Any,
    ) -> None:
        super().__init__(context, **kwargs)
        self._electrodes, self._electrode_check = electrodes, electrode_check
        self._target_rad = self.config.servo.setpoint
        self.rests_locked = False
        """Whether a pause or the end of a plan is to leave the pendulum locked, or free."""

    def enter(self, mode: str) -> None:
        if mode == "lock":
            self._lock()
        elif mode == "swing":
            self._pump()
        elif mode == "free":
            self.rests_locked = False
            self._electrodes.join("ground")
        else:
            raise InputError(f"The servo has no mode {mode!r}; choose lock, swing or free.")

    def command(self, **fields: float) -> None:
        """Give the loop a command, and wait for the tick that takes it."""
        self._runner.command(**fields)
        self.jobs.sleep(self.config.tick_s)
        self._wait(lambda s: True, "take a command")

    def is_locked(self) -> bool:
        return bool(self._runner.state()["regime"] == Regime.LOCKED)

    def amplitude_rad(self) -> float:
        return self._amplitude(self._runner.state())

    def tame_wide_swing(self) -> None:
        """If the pendulum swings beyond the autocollimator's range, damp it, and free it again."""
        if swings_out_of_range(self.context):
            self._electrodes.join("drive")
            damp_while_visible(self.context, self._target_rad or 0.0)
            self._electrodes.join("ground")

    def check_setpoints(self) -> None:
        """Refuse a configured set point that could not be held through a move of the masses.

        Nothing moves. If there is any doubt, it first watches the pendulum for a quarter period.
        """
        config, stiffness = self.config, self.context.loop.stiffness_Nm_rad
        switched = [each.values for each in config.switches if each.key == "servo.setpoint"]
        for angle_rad in (x for x in chain([config.servo.setpoint], *switched) if x is not None):
            if not abs(angle_rad) < config.autocollimator.range:
                raise InputError(
                    f"servo.setpoint = {angle_rad:g} rad lies beyond autocollimator.range = "
                    f"{config.autocollimator.range:g} rad; check its units."
                )
            # The present offset may hold the masses' torque, which is less than the peak.
            peak_Nm = peak_torque_Nm(config)
            if self._beyond_reach(angle_rad, self._runner.state()["offset_rad"], 2 * peak_Nm):
                self.jobs.submit(self, self._oriented_state).wait()
                rest_rad = self._electrode_check.unexplained_Nm() / stiffness
                if problem := self._beyond_reach(angle_rad, rest_rad, peak_Nm):
                    raise InputError(f"servo.setpoint: {problem}.")

    def _beyond_reach(self, angle_rad: float, rest_rad: float, further_Nm: float = 0.0) -> str:
        """Return why the actuator cannot hold this angle and a further torque, or else ""."""
        loop = self.context.loop
        farthest_rad = (loop.actuator.reach_Nm - further_Nm) / loop.stiffness_Nm_rad
        if abs(angle_rad - rest_rad) < farthest_rad:
            return ""
        return (
            f"{angle_rad * 1e6:.0f} µrad is beyond the actuator's reach, which ends "
            f"{farthest_rad * 1e6:.0f} µrad from the equilibrium at {rest_rad * 1e6:z.0f} µrad; "
            "choose a nearer set point, leave servo.setpoint out, or raise actuator.bias"
        )

    def _lock(self) -> None:
        self.rests_locked = True
        before = self._oriented_state()
        if self._target_rad is None:
            self._target_rad = float(before["offset_rad"])
        if before["regime"] == Regime.FREE:
            if problem := self._beyond_reach(self._target_rad, before["offset_rad"]):
                raise Fault(self.name, problem, "beyond_reach")
            self._electrode_check.remember_rest()
        has_switched = self._electrodes.join("drive")
        if not has_switched and self.is_locked():
            return
        self.command(command=Command.LOCK, target_rad=self._target_rad)
        after = self._wait(lambda s: s["regime"] == Regime.LOCKED, "lock")
        if before["regime"] == Regime.FREE:
            moved_rad = after["offset_rad"] - before["offset_rad"]
            surplus_Nm = moved_rad * self.context.loop.stiffness_Nm_rad
            self._electrode_check.check(surplus_Nm, "holding the pendulum takes")

    def _pump(self) -> None:
        config = self.config
        amplitude_rad = config.swing.amplitude
        farthest_rad = abs(self._oriented_state()["offset_rad"]) + SWING_MARGIN * amplitude_rad
        if farthest_rad > config.autocollimator.range:
            raise InterlockError(
                f"A swing of {amplitude_rad * 1e6:.0f} µrad could reach {farthest_rad * 1e6:.0f}, "
                f"beyond the autocollimator's {config.autocollimator.range * 1e6:.0f}; "
                "lower swing.amplitude, or centre the autocollimator."
            )
        self._electrodes.join("drive")
        self.command(command=Command.PUMP, amplitude_rad=amplitude_rad)
        close_rad = amplitude_rad * (_SWING_TOLERANCE + 1 / config.pendulum.q)
        self._wait(lambda s: abs(self._amplitude(s) - amplitude_rad) < close_rad, "reach its swing")
        self._electrode_check.check_swing()

    def _oriented_state(self) -> Any:
        """Return the state, once the filter has seen enough to tell the offset from a swing."""
        config = self.config
        seen_s = self._runner.state()["ticks"] * config.tick_s
        self.jobs.sleep(config.period_s / 4 - seen_s)
        return self._runner.state()

    def _wait(self, is_done: Callable[[Any], bool], aim: str, further_s: float = 0.0) -> Any:
        config, clock = self.config, self.clock
        start_s = clock.now()
        swing_rad = max(config.swing.amplitude, self.amplitude_rad())
        periods = _PATIENCE_PERIODS + 2 * self.context.loop.periods_to_pump(swing_rad)
        patience_s = periods * config.period_s + further_s
        while (waited_s := clock.now() - start_s) < patience_s:
            state = self._runner.state()
            is_taken = state["commands_seen"] == state["commands"]
            if is_taken and state["regime"] == Regime.TRIPPED:
                raise Fault(
                    "autocollimator",
                    "the angle is lost or out of range; the drive is off",
                    "lost_beam",
                )
            if is_taken and is_done(state):
                return state
            if waited_s > 20 * config.tick_s and not is_taken:
                break
            self.jobs.sleep(config.period_s / 24 if is_taken else config.tick_s / 2)
        raise Fault(self.name, f"did not {aim} within {waited_s:.0f} s", "not_settled")

    def _amplitude(self, state: Any) -> float:
        return abs(self._phasor(state))

    def _phasor(self, state: Any) -> complex:
        omega = 2 * math.pi * self.context.loop.frequency_Hz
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

    def move_setpoint(self, angle_rad: float) -> None:
        limit_rad = self.config.autocollimator.range
        if not abs(angle_rad) < limit_rad:
            raise InterlockError(
                f"A set point must lie within ±{limit_rad:g} rad, not {angle_rad}."
            )
        problem = self._beyond_reach(angle_rad, self._runner.state()["offset_rad"])
        if problem and self.is_locked():
            raise InterlockError(f"A set point of {problem}.")
        self._target_rad = float(angle_rad)
        if self._mode() == "lock":
            self.command(target_rad=angle_rad)
            close_rad = self.context.loop.angle_noise_rad
            filter_s = _FILTER_CYCLES / (self.config.servo.setpoint_filter or math.inf)
            self._wait(
                lambda s: abs(s["setpoint_rad"] - angle_rad) < close_rad,
                "reach its set point",
                filter_s,
            )

    def _regime(self) -> str:
        return Regime(int(self._runner.state()["regime"])).name.lower()

    def _estimate(self) -> float:
        state = self._runner.state()
        return float(state["offset_rad"] + state["twist_rad"])

    def _torque(self) -> float:
        return float(self._runner.state()["torque_Nm"])
