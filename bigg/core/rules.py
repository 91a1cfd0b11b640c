"""What must hold between keys before a bench is opened or a campaign begins."""

import math
from collections import Counter
from collections.abc import Callable
from itertools import product

from bigg.core.config import Config, revise
from bigg.core.config.instruments import DRIVE
from bigg.core.config.switches import SERVO_SETTINGS
from bigg.core.errors import InputError
from bigg.core.loop import configured_loop
from bigg.core.methods import uses_servo
from bigg.core.schedule import check_campaign, remaining_steps
from bigg.core.switches import check_key
from bigg.servo.linear import is_stable

SWING_MARGIN = 1.15  # The autocollimator must reach this many times a swing's amplitude.
_LONGEST_APERTURE = 0.9  # In cycles of the drive, of which a ninth is then left.
_FEWEST_CYCLES = 1.0  # Of the drive, or of its alias, in one burst.
_LARGEST = 1e40
_LEAST_GAMMA = 1e-9  # kg²/m. Masses of a milligram, a millimetre apart, give this.

Check = Callable[[Config, str], None]


def check_bench(config: Config) -> None:
    """Refuse settings with which no bench should be switched on."""
    if config.dumbbell.is_given or config.readout.is_given:
        raise InputError(
            "[dumbbell] and [readout] describe a record for `bigg fit`; a bench takes [masses], "
            "and angles in rad."
        )
    _check_magnitudes(config)
    check_tick(config)
    if config.has_drive:
        _check_drive(config)


def check_tick(config: Config) -> None:
    """Refuse a period that the loop's ticks cannot follow."""
    if config.period_s < 20 * config.tick_s or config.period_s > 1e4:
        raise InputError(
            f"pendulum.frequency = {config.pendulum.frequency:g} Hz must give a period between "
            f"20 ticks ({20 * config.tick_s:g} s) and 10000 s; check its units."
        )


def _check_magnitudes(config: Config) -> None:
    """Refuse numbers whose squares or reciprocals would overflow. Limits may be huge."""
    for table in ("actuator", "servo", "swing", "schedule", "noise", "burst", "bridge"):
        for key, value in getattr(config, table):
            largest = _LARGEST if table in ("actuator", "swing", "noise") else math.inf
            if isinstance(value, float) and value and not 1 / _LARGEST < abs(value) < largest:
                raise InputError(f"{table}.{key} = {value:g} is out of all range; check its units.")


def _check_drive(config: Config) -> None:
    servo, actuator, burst = config.servo, config.actuator, config.burst
    if 2 * actuator.bias > actuator.max_voltage:
        raise InputError(
            f"The drive reaches twice actuator.bias, {2 * actuator.bias:g} V, which is above "
            f"actuator.max_voltage = {actuator.max_voltage:g} V; lower the bias."
        )
    if not abs(actuator.k12) < min(-actuator.k13, actuator.k23) / 4:
        raise InputError("actuator.k12 must be under a quarter of k13 and k23; check its units.")
    if (needed_s := burst.settle + burst.samples * burst.interval) >= config.tick_s:
        raise InputError(
            f"Settling and a burst take {needed_s:g} s, and a tick only {config.tick_s:g} s; "
            "lower burst.samples or raise servo.frames_per_tick."
        )
    _check_sampling(config)
    for key in ("output_filter", "setpoint_filter"):
        if getattr(servo, key) >= 0.5 / config.tick_s:
            raise InputError(
                f"servo.{key} must lie below half the tick rate, {0.5 / config.tick_s:g} Hz."
            )
    if not is_stable(configured_loop(config)):
        raise InputError(
            f"The gains kp = {servo.kp:g}, kd = {servo.kd:g}, ki = {servo.ki:g} and kii = "
            f"{servo.kii:g} make the loop unstable; `bigg commission --out FILE` or "
            "`bigg design --tune` finds ones that work."
        )


def _check_sampling(config: Config) -> None:
    """Refuse a drive whose amplitude cannot be fitted to the voltmeters' samples."""
    burst, frequency_Hz = config.burst, config.actuator.frequency
    drive = f"A drive of actuator.frequency = {frequency_Hz:g} Hz"
    if frequency_Hz * burst.aperture > _LONGEST_APERTURE:
        raise InputError(
            f"{drive} averages to almost nothing in burst.aperture = {burst.aperture:g} s; "
            f"keep the aperture under {_LONGEST_APERTURE / frequency_Hz:.3g} s, "
            "or lower the frequency."
        )
    # Near a whole or half cycle from sample to sample, they all fall at one or two phases.
    cycles = frequency_Hz * burst.interval
    if abs(math.remainder(cycles, 0.5)) * burst.samples < _FEWEST_CYCLES:
        way_out = (
            "raise burst.samples or burst.interval, or the frequency"
            if cycles < 0.25
            else "change burst.interval or the frequency, at best to under 0.4 cycles"
        )
        raise InputError(
            f"{drive} advances {cycles:.4g} cycles in burst.interval = {burst.interval:g} s, so "
            f"a burst of {burst.samples} samples aliases it or sees too little of it; {way_out}."
        )


def check_run(
    config: Config, mode: str, duration_s: float, further: Check = lambda config, mode: None
) -> None:
    """Refuse a campaign that could not give a result. `further` may refuse more of them."""
    if uses_servo(mode) and not config.has_drive:
        raise InputError(
            f"This bench has no address for {', '.join(DRIVE)}, so it cannot run the servo; "
            "choose --mode cavendish, or give them their addresses."
        )
    check_campaign(config, mode, duration_s)
    if not config.masses.has_geometry and config.masses.gamma < _LEAST_GAMMA:
        raise InputError(
            f"masses.gamma = {config.masses.gamma:g} kg²/m gives no torque that could be "
            "measured; check its units, or set masses.sources_removed for an empty carousel."
        )
    further(config, mode)
    if uses_servo(mode) and SWING_MARGIN * config.swing.amplitude > config.autocollimator.range:
        raise InputError(
            f"A swing of {config.swing.amplitude:g} rad, with 15 % to spare, does not fit "
            f"autocollimator.range = {config.autocollimator.range:g} rad; lower swing.amplitude."
        )
    if config.switches:
        _check_switches(config, mode, duration_s, further)


def _check_switches(config: Config, mode: str, duration_s: float, further: Check) -> None:
    """Refuse switches unless every combination could run alone, and each can be measured."""
    for switch in config.switches:
        check_key(switch.key, config)
        if switch.key in SERVO_SETTINGS and not uses_servo(mode):
            raise InputError(f"{switch.key} plays no part in mode {mode}; do not switch it.")
    settings = {each.key: each.values for each in config.switches if not each.device}
    for values in product(*settings.values()):
        state = dict(zip(settings, values, strict=True))
        try:
            alone = revise(config, settings=state | {"switches": ()})
            check_bench(alone)
            check_run(alone, mode, duration_s, further)
        except InputError as error:
            shown = ", ".join(f"{key} = {value:g}" for key, value in state.items())
            raise InputError(f"The switches would give {shown}. {error}") from None
    if max(map(abs, settings.get("servo.setpoint", [0]))) >= config.autocollimator.range:
        raise InputError(
            "A value of servo.setpoint lies beyond autocollimator.range = "
            f"{config.autocollimator.range:g} rad; check its units."
        )

    dwells = [step for step in remaining_steps(config, mode, duration_s) if step.kind == "dwell"]
    fewest = min(Counter(step.mode for step in dwells).values())
    needed = 8 + 2 * len(config.switches)
    if fewest < needed:
        raise InputError(
            f"Measuring the switches takes {needed} dwells, and this campaign has {fewest}; "
            "lengthen the duration, or shorten schedule.dwell."
        )
    for switch in config.switches:
        if len({step.switches[switch.key] for step in dwells}) < 2:
            raise InputError(f"{switch.key} would never change; lower its hold.")


def check_stated(config: Config) -> None:
    """Refuse to let a default stand in for what only the laboratory can know."""
    if config.bench != "hardware":
        return
    if config.clock:
        raise InputError("Real instruments keep real time; remove the key clock.")
    signal = ["masses.gamma", "masses.angle_ccw", "masses.angle_cw"]
    needed = [] if config.masses.has_geometry else signal
    if config.masses.disc_inertia is None:
        needed.append("pendulum.inertia")
    if missing := [key for key in needed if not config.states(key)]:
        raise InputError(f"On hardware there is no default for {', '.join(missing)}; state each.")
