"""The servo loop as a device."""

import math
from collections.abc import Callable
from itertools import chain
from typing import Any

from ophyd import Component as Cpt

from bigg.analysis.physics.feasibility import peak_torque_Nm
from bigg.core.errors import Fault, InputError, InterlockError
from bigg.core.rules import SWING_MARGIN
from bigg.core.streams import Flag
from bigg.devices.instruments.carousel import Carousel
from bigg.devices.instruments.electrodes import Electrodes, NoElectrodes
from bigg.devices.instruments.loop_readings import LoopDevice
from bigg.devices.runtime.device import MethodSignal
from bigg.devices.watch.electrode_check import ElectrodeCheck
from bigg.devices.watch.tick_checks import check_not_tripped
from bigg.servo import Command, Regime

_PATIENCE_PERIODS = 10  # Beyond twice the time for which the drive is at its limit.
_FILTER_CYCLES = 2  # Of its corner, in which the set point's filter comes within 1e-4 of a step.
_SWING_TOLERANCE = 0.005  # Beyond the share of the swing that friction takes from the pump.
_WIDE_SWING_PERIODS = 60  # For so long, at most, a swing beyond the range is damped.
_EDGE, _TAME = 0.9, 0.7  # Shares of the range.
_AHEAD_TICKS = 4  # A command takes up to two ticks to act.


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
        self, electrodes: Electrodes | NoElectrodes, carousel: Carousel, **kwargs: Any
    ) -> None:
        super().__init__(carousel.context, **kwargs)
        self.electrodes = electrodes
        self.electrode_check = ElectrodeCheck(self.context, carousel.gravity_Nm)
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
            self.electrodes.join("ground")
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
        return abs(self._phasor())

    def tame_wide_swing(self) -> None:
        """If the pendulum swings beyond the autocollimator's range, damp it, and free it again."""
        config = self.config
        ticks = self._runner.ticks(self.clock.now() - config.period_s)
        is_lost = ticks["flags"] & Flag.ANGLE_LOST.value != 0
        farthest_rad = abs(ticks["angle_rad"][~is_lost]).max(initial=0.0)
        if is_lost.any() and farthest_rad > _TAME * config.autocollimator.range:
            self.electrodes.join("drive")
            self._damp_while_visible()
            self.electrodes.join("ground")

    def _damp_while_visible(self) -> None:
        """Brake on each pass through the range, until the whole swing lies well inside it.

        The drive must be connected. It is at zero whenever the loop has no angle.
        """
        config, clock, is_braking = self.config, self.clock, False
        range_rad, omega = config.autocollimator.range, 2 * math.pi / config.period_s
        give_up_s = clock.now() + _WIDE_SWING_PERIODS * config.period_s
        outside_s = clock.now()
        while clock.now() < outside_s + config.period_s / 2:
            if clock.now() > give_up_s:
                raise Fault(
                    "pendulum", "still swings beyond the autocollimator's range", "wide_swing"
                )
            state = self._runner.state()
            angle_rad, rate_rad_s = state["offset_rad"] + state["twist_rad"], state["rate_rad_s"]
            ahead_rad = angle_rad + _AHEAD_TICKS * config.tick_s * rate_rad_s
            is_seen = not (state["blind_frames"] or state["out_of_range"])
            if not is_seen or math.hypot(angle_rad, rate_rad_s / omega) > _TAME * range_rad:
                outside_s = clock.now()
            if is_braking != (is_seen and max(abs(angle_rad), abs(ahead_rad)) < _EDGE * range_rad):
                is_braking = not is_braking
                command = Command.LOCK if is_braking else Command.FREE
                self._runner.command(command=command, target_rad=self._target_rad or 0.0)
            self.jobs.sleep(config.tick_s)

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
                rest_rad = self.electrode_check.unexplained_Nm() / stiffness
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
            self.electrode_check.remember_rest()
        has_switched = self.electrodes.join("drive")
        if not has_switched and self.is_locked():
            return
        self.command(command=Command.LOCK, target_rad=self._target_rad)
        after = self._wait(lambda s: s["regime"] == Regime.LOCKED, "lock")
        if before["regime"] == Regime.FREE:
            moved_rad = after["offset_rad"] - before["offset_rad"]
            surplus_Nm = moved_rad * self.context.loop.stiffness_Nm_rad
            self.electrode_check.check(surplus_Nm, "holding the pendulum takes")

    def _pump(self) -> None:
        config = self.config
        wanted_rad = config.swing.amplitude
        farthest_rad = abs(self._oriented_state()["offset_rad"]) + SWING_MARGIN * wanted_rad
        if farthest_rad > config.autocollimator.range:
            raise InterlockError(
                f"A swing of {wanted_rad * 1e6:.0f} µrad could reach {farthest_rad * 1e6:.0f}, "
                f"beyond the autocollimator's {config.autocollimator.range * 1e6:.0f}; "
                "lower swing.amplitude, or centre the autocollimator."
            )
        self.electrodes.join("drive")
        self.command(command=Command.PUMP, amplitude_rad=wanted_rad)
        close_rad = wanted_rad * (_SWING_TOLERANCE + 1 / config.pendulum.q)
        self._wait(lambda _: abs(self.amplitude_rad() - wanted_rad) < close_rad, "reach its swing")
        self.electrode_check.check_swing()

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
            if is_taken:
                check_not_tripped(state)
                if is_done(state):
                    return state
            if waited_s > 20 * config.tick_s and not is_taken:
                break
            self.jobs.sleep(config.period_s / 24 if is_taken else config.tick_s / 2)
        raise Fault(self.name, f"did not {aim} within {waited_s:.0f} s", "not_settled")

    def _phasor(self) -> complex:
        state, omega = self._runner.state(), 2 * math.pi * self.context.loop.frequency_Hz
        return complex(state["twist_rad"], -state["rate_rad_s"] / omega)

    def _swing(self) -> list[float]:
        """Return a and b of the free swing from now on: twist = a cos ωt − b sin ωt."""
        phasor = self._phasor()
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
