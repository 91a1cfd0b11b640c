"""The first day: what only the balance itself can tell about its settings."""

import math

import bluesky.plan_stubs as bps
import pandas as pd
from bluesky.utils import MsgGenerator

from bigg.analysis.commissioning import measured
from bigg.analysis.commissioning.choices import deflection_rad
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.physics.masses import NOMINAL_G
from bigg.analysis.reduction.exclusions import Unusable
from bigg.analysis.reduction.ticks import Piece, Ticks
from bigg.core.config import Config
from bigg.core.errors import Fault, InputError
from bigg.core.loop import configured_loop
from bigg.core.rules import SWING_MARGIN
from bigg.core.schedule import OBSERVED_PERIODS, block_s
from bigg.core.streams import PAIRS
from bigg.devices.bench import Bench
from bigg.devices.measurements.injector import Injector, Tone
from bigg.devices.polarity import check_wiring
from bigg.devices.runtime.device import Task
from bigg.devices.watch.tick_checks import check_gaps
from bigg.plans import stubs
from bigg.plans.support.messages import act, announce, log, read
from bigg.plans.support.steps import retry
from bigg.plans.wrapper import procedure

_TRIMMED_RAD = 0.01
_WELL_KNOWN = 50e-6  # A period that is more uncertain than this, relatively, is measured again.
_KNOWN = 0.01  # One that is more uncertain than this is no better than a guess.
_SOFTEST = 0.6  # The least stiffness, over the guessed one, if the frequency is 20 % off.
_RECORDS = 4  # Of the free swing. A fault then costs a quarter of the time.
_RECORD_PERIODS = 10
_RECORD_S = 10800.0  # At least. A night then gives the noise between dwells to about 10 %.
_SWINGS = 2  # For each pair.
_TRIAL_PERIODS = 3  # Of a dwell that tries the loop. Its drive has peaked by then.
_TONE_PERIODS = 10


class Found(dict[str, float]):
    """Settings by their keys in the configuration, with their standard uncertainties in `u`.

    A `u` of NaN marks a lower limit.
    """

    def __init__(self) -> None:
        super().__init__()
        self.u: dict[str, float] = {}


Measuring = MsgGenerator[dict[str, Estimate]]


@procedure
def commission(bench: Bench, part: str = "trim") -> MsgGenerator[Found]:
    """Measure some of the balance's settings. `bigg commission --out` chains the last three parts.

    Return the settings found, by their keys in the configuration, with their standard
    uncertainties as the attribute `u`. The run's `log` has both too.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    part
        "trim" finds equilibrium and period, locks there, and trims α to zero; without a drive it
        finds only the period. "pendulum" finds frequency, Q and noise, with no voltage on.
        "gradients" finds those. "loop" trims α, holds two dwells, and finds the drive's delay.
    set, md
        Settings for this run alone, by their keys; and further metadata for the start document.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1, call_returns_result=True) as session:
    ...     found = session.RE(commission(session.bench)).plan_result
    >>> round(found["pendulum.frequency"], 4)
    0.0083
    >>> found.u["pendulum.frequency"] < 1e-6
    True
    """
    parts = {"trim": _trim, "pendulum": _pendulum, "gradients": _gradients, "loop": _loop}
    if part not in parts:
        raise InputError(f"Commissioning has no part {part!r}; choose {', '.join(parts)}.")
    if bench.config.has_drive and part != "pendulum":
        _check_swing(bench, 0.0)
    elif part in ("gradients", "loop"):
        raise InputError(f"This bench has no drive, so it has no {part} to commission.")
    yield from bps.open_run({"duration_s": expected_s(bench.config, part)})
    yield from retry(bench, act, bench.checks)
    found = Found()
    for key, estimate in (yield from parts[part](bench)).items():
        found[key], found.u[key] = value, u = float(estimate.value), float(estimate.u)
        figure = f"> {value:.3g}" if math.isnan(u) else f"= {value:.7g} ± {u:.2g}"
        yield from log(bench, "result", "commission", f"{key} {figure}")
    return found


def expected_s(config: Config, part: str) -> float:
    """Return about how long a part takes, if nothing goes wrong."""
    period_s, schedule = config.period_s, config.schedule
    watch_s = OBSERVED_PERIODS * period_s + schedule.move / 2
    return {
        "trim": 2 * watch_s + 2 * period_s,
        "pendulum": watch_s + _RECORDS * _record_s(config),
        "gradients": block_s(config, (_SWINGS,) * len(PAIRS)) + period_s,
        "loop": watch_s + 2 * _trial_s(config) + (_TONE_PERIODS + 3) * period_s,
    }[part]


def _trim(bench: Bench) -> Measuring:
    def period_at(position: str) -> MsgGenerator[Estimate]:
        """At an extremum the masses add no stiffness, and getting there starts a swing."""
        yield from stubs.move_masses(bench, position)
        yield from act(bench.free_motion)
        return (yield from _period(bench))

    equilibrium = yield from retry(bench, _equilibrium, bench)
    if is_driven := bench.config.has_drive:
        _check_swing(bench, equilibrium.value)
    period = yield from retry(bench, period_at, "ccw")
    if period.u > _WELL_KNOWN * period.value:  # The move may have cancelled the swing.
        period = min(period, (yield from retry(bench, period_at, "cw")), key=lambda x: x.u)
    found = {"pendulum.frequency": Estimate(1 / period.value, period.u / period.value**2)}
    yield from retry(bench, stubs.move_masses, bench, "zero")
    if not is_driven:
        return found
    phase = yield from retry(bench, _trim_phase, bench, equilibrium.value)
    return {"servo.setpoint": equilibrium} | found | {"generator2.phase": phase}


def _pendulum(bench: Bench) -> Measuring:
    """No voltage is on, and the masses move only if the swing that follows can be seen."""
    config = bench.config
    equilibrium = yield from retry(bench, _equilibrium, bench)
    period = yield from _period(bench)
    swing_rad = yield from read(bench.free_motion.amplitude, 0.0)
    is_known = period.u < _KNOWN * period.value
    softness = (period.value / config.period_s) ** 2 if is_known else 1 / _SOFTEST
    farthest_rad = abs(equilibrium.value) + swing_rad + 2 * softness * deflection_rad(config)
    position = "ccw" if farthest_rad < config.autocollimator.range else "zero"

    def let_swing() -> None:
        check_gaps(bench.watch.collect(_record_s(config), locked=False), locked=False)

    watch = Task(bench.context, let_swing, name="free_watch")

    def record(number: int) -> MsgGenerator[Piece]:
        yield from announce(bench, f"watching the free swing, {number} of {_RECORDS}")
        yield from stubs.move_masses(bench, position)
        return (yield from _ticks_during(bench, act(watch), "angle_rad"))

    pieces = []
    for number in range(1, _RECORDS + 1):
        pieces.append((yield from retry(bench, record, number)))
        yield from log(bench, "progress", "commission", f"free swing {number} of {_RECORDS}")
    found = measured.free_pendulum(pieces, config)
    frequency = found["pendulum.frequency"]
    # Away from an extremum the masses add a stiffness, which is no part of this frequency.
    added = NOMINAL_G * float(bench.masses.stiffness_per_G(bench.angle_deg(position)))
    shift_Hz = added / (2 * math.tau**2 * config.inertia_kg_m2 * frequency.value)
    free_Hz = frequency.value - shift_Hz
    found["pendulum.frequency"] = Estimate(free_Hz, math.hypot(frequency.u, shift_Hz))
    return found | ({"servo.setpoint": equilibrium} if config.has_drive else {})


def _gradients(bench: Bench) -> Measuring:
    """A loop that pulls the wrong way would throw the pendulum, so the wiring is tested first."""
    yield from announce(bench, "testing the wiring")
    yield from retry(bench, act, Task(bench.context, lambda: check_wiring(bench), name="wiring"))
    yield from retry(bench, stubs.excite_swing, bench)
    for pair in PAIRS:
        yield from retry(bench, stubs.measure_pair, bench, pair, _SWINGS)
    yield from retry(bench, act, bench.recorder)
    bridge, ticks = (pd.DataFrame(bench.recorder.stored(name)) for name in ("bridge", "ticks"))
    return measured.gradients(bridge, Ticks(ticks), bench.config)


def _loop(bench: Bench) -> Measuring:
    config, injector = bench.config, Injector(bench.servo, bench.watch, name="injector")
    equilibrium = yield from retry(bench, _equilibrium, bench)
    phase = yield from retry(bench, _trim_phase, bench, equilibrium.value)
    for position in ("ccw", "cw"):  # A dwell fails if the loop saturates or loses its lock.
        yield from announce(bench, f"trying the loop, {position}")
        yield from retry(bench, stubs.dwell, bench, position, "servo", _trial_s(config))

    def shake(tone: Tone) -> MsgGenerator[Piece]:
        yield from announce(bench, "measuring the drive's delay")
        yield from stubs.recapture(bench)
        yield from stubs.move_masses(bench, "zero")
        columns = "angle_rad", "v1_V", "v2_V", "alpha_rad"
        return (yield from _ticks_during(bench, act(injector, tone), *columns))

    piece = yield from retry(bench, shake, tone := delay_tone(config))
    delay = measured.drive_delay(piece, tone.frequency_Hz, config)
    return {"servo.setpoint": equilibrium, "generator2.phase": phase, "analysis.drive_delay": delay}


def delay_tone(config: Config) -> Tone:
    """A delay shows best where the angle's noise, as a torque, has just grown to the torque's."""
    loop = configured_loop(config)
    stiffness = loop.stiffness_Nm_rad
    ratio = max(2, math.sqrt(1 + config.noise.torque / (stiffness * loop.angle_noise_rad)))
    ratio = min(ratio, config.period_s / (10 * config.tick_s))
    gentle_Nm = min(loop.actuator.reach_Nm, stiffness * (ratio**2 - 1) * loop.lock_window_rad) / 4
    return Tone(ratio * loop.frequency_Hz, gentle_Nm, 0.0, _TONE_PERIODS * config.period_s)


def _record_s(config: Config) -> float:
    return max(_RECORD_S, _RECORD_PERIODS * config.period_s)


def _trial_s(config: Config) -> float:
    return min(config.schedule.dwell, config.schedule.move + _TRIAL_PERIODS * config.period_s)


def _ticks_during(bench: Bench, step: MsgGenerator[None], *columns: str) -> MsgGenerator[Piece]:
    start_s = yield from read(bench.recorder.time, 0.0)
    yield from step
    end_s = yield from read(bench.recorder.time, 0.0)
    yield from act(bench.recorder)
    try:
        return Ticks(pd.DataFrame(bench.recorder.stored("ticks"))).piece(start_s, end_s, columns)
    except Unusable as gap:
        raise Fault("servo", str(gap), "spoilt_ticks") from None


def _equilibrium(bench: Bench) -> MsgGenerator[Estimate]:
    yield from announce(bench, "finding the equilibrium")
    angle_rad = yield from stubs.find_equilibrium(bench)
    return Estimate(angle_rad, (yield from read(bench.free_motion.u_equilibrium, 0.0)))


def _period(bench: Bench) -> MsgGenerator[Estimate]:
    period_s = yield from read(bench.free_motion.period, bench.config.period_s)
    return Estimate(period_s, (yield from read(bench.free_motion.u_period, 0.0)))


def _trim_phase(bench: Bench, setpoint_rad: float) -> MsgGenerator[Estimate]:
    """Lock, trim α to zero, and return that trim of the second generator."""

    def alpha_rad() -> MsgGenerator[float]:
        yield from act(bench.phase)
        return (yield from read(bench.phase.alpha, 0.0))

    yield from stubs.lock_servo(bench, setpoint_rad)
    trim_rad = yield from read(bench.generator2.phase, 0.0)
    trim_rad = math.remainder(trim_rad - (yield from alpha_rad()), math.tau)
    u_rad = yield from read(bench.phase.u_alpha, 0.0)
    yield from act(bench.generator2.phase, trim_rad)
    if abs(left_rad := (yield from alpha_rad())) > _TRIMMED_RAD:
        raise Fault(
            "generator2",
            f"its phase does not follow the trim: α is {left_rad:.3f} rad",
            "wrong_state",
        )
    return Estimate(trim_rad, u_rad)


def _check_swing(bench: Bench, equilibrium_rad: float) -> None:
    amplitude_rad, range_rad = bench.config.swing.amplitude, bench.config.autocollimator.range
    largest_rad = (range_rad - abs(equilibrium_rad)) / SWING_MARGIN
    if amplitude_rad > largest_rad:
        raise InputError(
            f"A swing of {amplitude_rad * 1e6:.0f} µrad about {equilibrium_rad * 1e6:.0f} µrad, "
            f"with 15 % to spare, does not fit autocollimator.range = {range_rad:g} rad; "
            f"lower swing.amplitude to {0.99 * largest_rad:.3g}, or centre the autocollimator."
        )
