"""Which tests a configuration allows, and the campaign that makes them all at once."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import get_args

from bigg.analysis.physics.feasibility import check_feasible
from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.core.config import Config, revise
from bigg.core.config.effects import Law, is_built_in
from bigg.core.config.switches import SERVO_SETTINGS, SETTINGS, AuditTest
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.loop import configured_loop
from bigg.core.methods import uses_servo
from bigg.core.rules import check_bench
from bigg.core.schedule import LONGEST_S, swing_s

READOUT = "readout"  # The test that needs nothing but the swings.

_REACH = 1.0  # At the lower bias the actuator can still give this × ΔN, twice what it must hold.
_SET_POINT_STEP = 0.1  # Of the twist that ΔN would give the strip.
# The gradients cancel in every test, so the blocks are kept short and the dwells get the time.
_SWINGS_SHARE = 0.1  # Of the time, for pairs 13 and 23 together.
_FEWEST_SWINGS = 3  # Among which an outlier still shows.


def tests_of(config: Config, mode: str) -> dict[str, AuditTest]:
    """Return the built-in tests and those in [audit], under the names that their effects get."""
    tests = _built_in(config)
    for name, given in config.audit.items():
        changes = given.model_dump(exclude_none=True)
        tests[name] = tests.get(name, AuditTest()).model_copy(update=changes)
    tests = {name: test for name, test in tests.items() if test.enabled}
    for name, test in tests.items():
        _check(name, test, config)
    for (one, first), (other, second) in combinations(tests.items(), 2):
        is_same_kind = bool(first.gradients) == bool(second.gradients)
        shared = {first.vary, first.channel} & {second.vary, second.channel} - {None}
        if shared and is_same_kind:
            raise InputError(f"In [audit], {one} and {other} both test {shared.pop()}; keep one.")
    return {
        name.replace("_", " "): test
        for name, test in tests.items()
        if uses_servo(mode)
        or not (name == READOUT or test.gradients or test.vary in SERVO_SETTINGS)
    }


def audit_config(config: Config, mode: str = "servo") -> Config:
    """Return the configuration of the campaign that audits `config`.

    Parameters
    ----------
    config
        That of the campaigns for which the effects are wanted.
    mode
        Theirs: "servo", "cavendish" or "both".

    Examples
    --------
    >>> from bigg import load_config
    >>> for switch in audit_config(load_config()).switches:
    ...     print(switch.key, switch.values)
    actuator.bias (18.0, 32.17)
    actuator.frequency (1000.0, 2000.0)
    schedule.move (60.0, 75.0)
    """
    if config.masses.sources_removed:
        raise InputError("An audit ranks effects on G, and so needs the source masses in place.")
    schedule, impossible = config.schedule, _impossible(config, mode)
    tests = [test for name, test in tests_of(config, mode).items() if name not in impossible]
    affordable = int(_SWINGS_SHARE * schedule.gradient_interval / (2 * swing_s(config)))
    swings = min(schedule.swings, max(affordable, _FEWEST_SWINGS))
    switches = [{"key": x.vary, "values": x.values, "power": x.power} for x in tests if x.vary]
    settings = {
        "switches": switches,
        "analysis.against": [x.channel for x in tests if x.channel and not x.gradients],
        "schedule.swings": swings,
        "schedule.swings_12": min(schedule.swings_12 or swings, _FEWEST_SWINGS),
    }
    return revise(config, settings=settings)


def omissions(config: Config, mode: str) -> Iterator[Doubt]:
    """Yield a doubt for each built-in test that cannot be made, and for unused devices."""
    for name, reason in _impossible(config, mode).items():
        yield Doubt("test_omitted", f"The audit leaves out its test of {name}. {reason}")
    used = [x for test in tests_of(config, mode).values() for x in (test.vary, test.channel) if x]
    if idle := [name for name in config.devices if not any(x.startswith(name) for x in used)]:
        text = f"No test uses {', '.join(idle)}."
        yield Doubt("device_untested", text, "A table [audit.NAME] would add one.")


def _impossible(config: Config, mode: str) -> dict[str, str]:
    """Return why the apparatus cannot make a built-in switch. One that was asked for must work."""
    reasons = {}
    for name, test in tests_of(config, mode).items():
        if test.vary and test.values and name.replace(" ", "_") not in config.audit:
            for value in test.values:
                try:
                    alone = revise(config, settings={test.vary: value, "switches": []})
                    check_bench(alone)
                    check_feasible(alone, mode, LONGEST_S)
                except InputError as error:
                    reasons[name] = f"It would set {test.vary} = {value:g}. {error}"
    return reasons


def _built_in(config: Config) -> dict[str, AuditTest]:
    actuator, move_s, loop = config.actuator, config.schedule.move, configured_loop(config)
    torque_Nm, frequency_Hz = nominal_torque_Nm(config), actuator.frequency
    # The reach goes as the square of the bias. No test drives harder than the laboratory does.
    low_V = float(math.ceil(actuator.bias * math.sqrt(_REACH * torque_Nm / loop.actuator.reach_Nm)))
    can_double = 2 * frequency_Hz < 0.4 / config.burst.interval
    other_Hz = frequency_Hz * (2 if can_double else 0.5)
    tests = {
        "bias": AuditTest(
            vary="actuator.bias",
            values=(low_V, actuator.bias),
            power=2,
            enabled=low_V < 0.9 * actuator.bias,
        ),
        "cables": AuditTest(vary="actuator.frequency", values=(frequency_Hz, other_Hz), power=2),
        "carousel_speed": AuditTest(vary="schedule.move", values=(move_s, 1.25 * move_s)),
        "room": AuditTest(channel="room_K", gradients=True),
        READOUT: AuditTest(),
    }
    if (held_rad := config.servo.setpoint) is not None:
        step_rad = _SET_POINT_STEP * torque_Nm / loop.stiffness_Nm_rad
        values = (held_rad - step_rad, held_rad + step_rad)
        tests["set_point"] = AuditTest(vary="servo.setpoint", values=values)
    return tests


def _check(name: str, test: AuditTest, config: Config) -> None:
    is_setting = test.vary in SETTINGS
    correction = dict(config.corrections).get(name)
    problems = {
        "has the name of a line of the budget; choose another": (
            is_built_in(name) or (correction and correction.enabled)
        ),
        "needs a device or setting to `vary`, or a `channel` to watch": not (
            test.vary or test.channel or name == READOUT
        ),
        "needs both `vary` and its two `values`": bool(test.vary) != bool(test.values),
        f"varies {test.vary}, which is not in [devices], nor one of {', '.join(SETTINGS)}": (
            test.vary and not is_setting and test.vary not in config.devices
        ),
        "modulates a device, so it needs the `channel` of a sensor that sees the change": (
            test.vary and not is_setting and not test.channel
        ),
        "switches a setting, which takes no `channel`": is_setting and test.channel,
        f"has a `power`, which is only for {', '.join(get_args(Law))}": (
            test.power is not None and test.vary not in get_args(Law)
        ),
        "has a `power` of 0, for which no switch can show anything": test.power == 0,
        "tests the `gradients` in the swings, when no device is modulated; remove `vary`": (
            test.gradients and test.vary
        ),
    }
    for problem, is_so in problems.items():
        if is_so:
            raise InputError(f"[audit.{name}] {problem}.")
