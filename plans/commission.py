"""The first day: what only the balance itself can tell about its settings."""

import math

from bluesky.utils import MsgGenerator

from bigg.core.config.equipment import has_drive
from bigg.core.errors import Fault, InputError
from bigg.core.rules import SWING_MARGIN
from bigg.devices.bench import Bench
from bigg.plans import stubs
from bigg.plans.support.messages import act, log, read
from bigg.plans.wrapper import procedure

_TRIMMED_RAD = 0.01
_WELL_KNOWN = 50e-6  # A period that is more uncertain than this, relatively, is measured again.


class Found(dict[str, float]):
    """Settings by their keys in the configuration, with their standard uncertainties in `u`."""

    def __init__(self) -> None:
        super().__init__()
        self.u: dict[str, float] = {}


@procedure
def commission(bench: Bench) -> MsgGenerator[Found]:
    """Find equilibrium and period, capture the pendulum at that set point, and trim α to zero.

    Return the settings found, by their keys in the configuration, with their standard
    uncertainties as the attribute `u`. The run's `log` has both too. On a bench without a drive,
    only the period is found.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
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
    config, found = bench.config, Found()
    if is_driven := has_drive(config):
        _check_swing(bench, 0.0)

    def note(key: str, value: float, u: float) -> MsgGenerator[None]:
        found[key], found.u[key] = float(value), float(u)
        yield from log(bench, "result", "commission", f"{key} = {value:.7g} ± {u:.2g}")

    def period_at(position: str) -> MsgGenerator[tuple[float, float]]:
        """At an extremum the masses add no stiffness, and getting there starts a swing."""
        yield from stubs.move_masses(bench, position)
        yield from act(bench.free_motion)
        period_s = yield from read(bench.free_motion.period, config.period_s)
        return period_s, (yield from read(bench.free_motion.u_period, 0.0))

    def alpha_rad() -> MsgGenerator[float]:
        yield from act(bench.phase)
        return (yield from read(bench.phase.alpha, 0.0))

    yield from act(bench.checks)
    equilibrium_rad = yield from stubs.find_equilibrium(bench)
    if is_driven:
        u_rad = yield from read(bench.free_motion.u_equilibrium, 0.0)
        yield from note("servo.setpoint", equilibrium_rad, u_rad)
        _check_swing(bench, equilibrium_rad)

    period_s, u_s = yield from period_at("ccw")
    if u_s > _WELL_KNOWN * period_s:  # The move may have cancelled the swing that there was.
        again = yield from period_at("cw")
        period_s, u_s = min((period_s, u_s), again, key=lambda each: each[1])
    yield from note("pendulum.frequency", 1 / period_s, u_s / period_s**2)

    yield from stubs.move_masses(bench, "zero")
    if not is_driven:
        return found
    yield from stubs.lock_servo(bench, equilibrium_rad)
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
    yield from note("generator2.phase", trim_rad, u_rad)
    return found


def _check_swing(bench: Bench, equilibrium_rad: float) -> None:
    amplitude_rad, range_rad = bench.config.swing.amplitude, bench.config.autocollimator.range
    largest_rad = (range_rad - abs(equilibrium_rad)) / SWING_MARGIN
    if amplitude_rad > largest_rad:
        raise InputError(
            f"A swing of {amplitude_rad * 1e6:.0f} µrad about {equilibrium_rad * 1e6:.0f} µrad, "
            f"with 15 % to spare, does not fit autocollimator.range = {range_rad:g} rad; "
            f"lower swing.amplitude to {0.99 * largest_rad:.3g}, or centre the autocollimator."
        )
