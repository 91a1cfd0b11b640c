"""The steps of a campaign. Each also works alone, inside a run or not."""

from numbers import Real

from bluesky.utils import MsgGenerator

from bigg.analysis.physics.move_timing import EARLY_PERIODS, kick_rad, quiet_delay_s
from bigg.core.errors import InputError
from bigg.core.methods import method_named
from bigg.core.schedule import swings_in_block
from bigg.core.streams import ELSEWHERE, PAIRS
from bigg.core.units import parse_duration_s
from bigg.devices.bench import Bench
from bigg.devices.measurements.dwell import Stay
from bigg.devices.measurements.swings import Series
from bigg.plans.support.messages import act, read

_AT_EXTREMUM_DEG = 0.005  # So near, even a sharp peak has lost under 1 ppm of its torque.


def hold(bench: Bench) -> MsgGenerator[None]:
    """Stop the carousel, disconnect the bridge, and lock the pendulum unless it was let free.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session() as session:
    ...     plan = hold(session.bench)
    ...     [each.args[0] for each in plan if each.command == "set"]
    ['held']
    """
    yield from act(bench.guard.state, "held")


def park(bench: Bench) -> MsgGenerator[None]:
    """Stop the carousel, switch generators and bridge off, and ground the electrodes.

    Each of `[devices]` goes to its `park` value.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(park(session.bench))
    ...     session.bench.guard.state.get()
    'parked'
    """
    yield from act(bench.guard.state, "parked")


def move_masses(bench: Bench, position: str) -> MsgGenerator[None]:
    """Turn the source masses, and wait until they arrive.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    position
        "ccw" or "cw", the extrema of the torque; "zero", where it vanishes; "near" or "far".

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(move_masses(session.bench, "ccw"))
    ...     round(session.bench.carousel.position, 1)
    18.8
    """
    yield from act(bench.carousel, bench.angle_deg(position))


def release(bench: Bench) -> MsgGenerator[None]:
    """Let the pendulum swing freely, with the electrodes grounded.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(release(session.bench))
    ...     session.bench.servo.mode.get()
    'free'
    """
    yield from act(bench.servo.mode, "free")


def recapture(bench: Bench) -> MsgGenerator[None]:
    """Damp any swing and lock at the present set point.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(recapture(session.bench))
    ...     session.bench.servo.locked.get()
    True
    """
    yield from act(bench.servo.mode, "lock")


def find_equilibrium(bench: Bench) -> MsgGenerator[float]:
    """Return the angle about which the pendulum swings, free and with no gravity torque, in rad.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1, call_returns_result=True) as session:
    ...     found = session.RE(find_equilibrium(session.bench)).plan_result
    >>> abs(found) < 1e-3
    True
    """
    yield from release(bench)
    yield from move_masses(bench, "zero")
    yield from act(bench.free_motion)
    return (yield from read(bench.free_motion.equilibrium, 0.0))


def lock_servo(bench: Bench, setpoint_rad: float | None = None) -> MsgGenerator[None]:
    """Capture the pendulum, and hold it at a set point.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    setpoint_rad
        Default: servo.setpoint, or else the equilibrium, which is found first.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(lock_servo(session.bench, 20e-6))
    ...     session.bench.servo.setpoint.get()
    2e-05
    """
    if setpoint_rad is None:
        setpoint_rad = bench.config.servo.setpoint
    if setpoint_rad is None:
        setpoint_rad = yield from find_equilibrium(bench)
    yield from act(bench.servo.setpoint, setpoint_rad)
    yield from recapture(bench)


def dwell(
    bench: Bench, position: str | float, mode: str = "servo", duration: str | float | None = None
) -> MsgGenerator[None]:
    """Move the masses and stay; `bench.dwell` then reads as that dwell's row.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    position
        "ccw" or "cw" (for the time of swing, "near" or "far"), or any angle in degrees.
    mode
        "servo", "cavendish" or "time_of_swing".
    duration
        Seconds or text, including a full move. Default: schedule.dwell. A free dwell ends
        within about half a period of it, at a moment when the next move keeps the swing small.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(dwell(session.bench, "cw", duration="15min"))
    ...     session.bench.dwell.read()["position"]["value"]
    'cw'
    """
    config = bench.config
    ends = method_named(mode).positions
    if not (isinstance(position, Real) or position in ends):
        raise InputError(f'A {mode} dwell is at "{ends[0]}", "{ends[1]}" or a number of degrees.')
    angle_deg = bench.angle_deg(position) if isinstance(position, str) else float(position)
    bench.carousel.check_value(angle_deg)
    near = (name for name in ends if abs(bench.angle_deg(name) - angle_deg) < _AT_EXTREMUM_DEG)
    position = next(near, ELSEWHERE)
    total_s = config.schedule.dwell if duration is None else parse_duration_s(duration)
    stay_s = total_s - config.schedule.move
    if not config.period_s / 2 <= stay_s <= config.schedule.dwell:
        raise InputError(
            f"A dwell of {total_s:g} s must outlast the move by half a period, "
            "and be no longer than schedule.dwell."
        )
    if method_named(mode).is_locked:
        yield from act(bench.dwell, Stay(stay_s, position, mode, angle_deg))
        return
    early_s = stay_s - EARLY_PERIODS * config.period_s
    yield from act(bench.dwell, Stay(early_s, position, mode, angle_deg))
    swing = yield from read(bench.servo.swing, [0.0, 0.0])
    opposite_deg = sum(map(bench.angle_deg, ends)) - angle_deg
    kick = kick_rad(config, angle_deg, opposite_deg)
    delay_s = quiet_delay_s(complex(*swing), kick, config)
    yield from act(bench.dwell, Stay(delay_s, position, mode, angle_deg, extend=True))


def excite_swing(bench: Bench) -> MsgGenerator[None]:
    """Put the masses at zero torque, and pump the pendulum to swing.amplitude.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session() as session:
    ...     plan = excite_swing(session.bench)
    ...     [each.args[0] for each in plan if each.command == "set"]
    [0.0, 'swing']
    """
    yield from move_masses(bench, "zero")
    yield from act(bench.servo.mode, "swing")


def measure_pair(bench: Bench, pair: int | str, swings: int = 1) -> MsgGenerator[None]:
    """Record swings with the bridge on two electrodes, exciting the pendulum if need be.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    pair
        12, 13 or 23. Electrode 3 is the pendulum.
    swings
        How many, each of swing.periods periods.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(measure_pair(session.bench, 13, swings=2))
    ...     session.bench.bridge.last_swing.get()
    2
    """
    if str(pair) not in map(str, PAIRS):
        raise InputError(f"There is no pair {pair!r}; choose 12, 13 or 23.")
    if not bench.config.has_drive:
        raise InputError("This bench has no drive and no bridge; it can only swing freely.")
    yield from act(bench.swings, Series(int(pair), swings))


def gradient_block(bench: Bench, swings: int | None = None) -> MsgGenerator[None]:
    """Excite a swing, measure the gradients of all three pairs, and recapture.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    swings
        For each pair. Default: as in `[schedule]`.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(gradient_block(session.bench, swings=1))
    ...     session.bench.bridge.last_swing.get()
    3
    """
    yield from excite_swing(bench)
    for pair, scheduled in zip(PAIRS, swings_in_block(bench.config), strict=True):
        yield from measure_pair(bench, pair, swings or scheduled)
    yield from recapture(bench)
