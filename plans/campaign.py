"""The campaign that measures G. It takes the steps that the schedule gives."""

from dataclasses import replace

import bluesky.plan_stubs as bps
from bluesky import Msg
from bluesky.utils import MsgGenerator

from bigg.analysis.linearity.curve import configured_curve
from bigg.analysis.physics.feasibility import check_feasible
from bigg.analysis.reduction.channels import check_recorded
from bigg.core.methods import uses_servo
from bigg.core.schedule import Progress, Step, next_step
from bigg.core.streams import PAIRS
from bigg.core.units import parse_duration_s
from bigg.devices.bench import Bench
from bigg.devices.measurements.swings import Series
from bigg.plans import stubs
from bigg.plans.support.messages import act, announce, log, publish, read, save_row
from bigg.plans.support.recovery import Failures
from bigg.plans.support.steps import attempt, retry
from bigg.plans.wrapper import procedure


@procedure
def g_run(
    bench: Bench,
    mode: str = "servo",
    duration: str | float = "6d",
    *,
    note: str = "",
    progress: Progress | None = None,
) -> MsgGenerator[str]:
    """Measure G: dwells at alternating positions, between gradient blocks. Return the run's uid.

    Parameters
    ----------
    bench
        Its configuration gives the schedule, and any `[[switches]]`.
    mode
        "servo", "cavendish", "both" or "time_of_swing".
    duration
        Seconds, or text such as "6d". It includes the gradient blocks.
    note
        A remark to store with the run.
    progress
        How far an interrupted campaign came; `bigg resume` gives it.
    set, md
        Settings for this run alone, by their keys; and further metadata for the start document.

    Examples
    --------
    >>> from bigg import Session, analyze
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "cavendish", "6h"))
    ...     print(f"{analyze(session.store.load(uid)).G.value:.2e}")
    6.67e-11
    """
    config, duration_s, progress = bench.config, parse_duration_s(duration), progress or Progress()
    check_feasible(config, mode, duration_s)
    if uses_servo(mode):
        bench.servo.check_setpoints()
    bench.switches.check()
    check_recorded(config, bench.environment.channels)
    if not progress.elapsed_s:  # A file that only the analysis needs must not stop a resumption.
        configured_curve(config.analysis.angle_curve)
    optional = {"note": note, "resumed_at_s": progress.elapsed_s}
    uid = yield from bps.open_run(
        {"plan_args": {"mode": mode, "duration": duration_s}}
        | {"mode": mode, "duration_s": duration_s}
        | {key: value for key, value in optional.items() if value}
    )
    yield from bps.declare_stream(bench.dwell, bench.switches, name="primary")

    failures: Failures = []
    while step := next_step(config, mode, duration_s, progress):
        yield Msg("checkpoint")
        match step.kind:
            case "prepare":
                yield from retry(bench, _prepare, bench, mode)
                progress = replace(progress, prepared=True)
            case "block":
                yield from _gradient_block(bench, step.swings)
                progress = progress.after_block(step)
            case "dwell":
                # A spoilt dwell is not repeated at once, since a block may have come due.
                dwell = _dwell(bench, step, progress.dwells + 1)
                is_whole = yield from attempt(bench, dwell, failures)
                if is_whole or (yield from retry(bench, _keep_sound_part, bench)):
                    progress = progress.after_dwell(step.position)
        progress = replace(progress, elapsed_s=(yield from read(bench.recorder.time, step.end_s)))
    return uid


def _prepare(bench: Bench, mode: str) -> MsgGenerator[None]:
    yield from act(bench.checks)
    yield from announce(bench, "finding the equilibrium")
    yield from stubs.lock_servo(bench) if uses_servo(mode) else stubs.release(bench)


def _dwell(bench: Bench, step: Step, number: int) -> MsgGenerator[None]:
    if uses_servo(step.mode):
        yield from _look_after_voltmeters(bench)
    yield from announce(bench, f"{step.mode} dwell {number}, {step.position}")
    if step.switches:
        if uses_servo(step.mode):  # A new frequency needs the drive on, to trim its phase.
            yield from stubs.recapture(bench)
        yield from act(bench.switches, step.switches)
    yield from stubs.dwell(bench, step.position, step.mode)
    yield from _save_dwell(bench)


def _keep_sound_part(bench: Bench) -> MsgGenerator[bool]:
    """Save what a broken dwell measured before its fault, and return whether that was enough."""
    yield from act(bench.dwell, "salvage")
    if bench.dwell.is_salvaged:
        yield from _save_dwell(bench)
    return bench.dwell.is_salvaged


def _save_dwell(bench: Bench) -> MsgGenerator[None]:
    if not bench.clock.simulated:
        yield from publish(bench.recorder.flyers)
    yield from save_row("primary", bench.dwell, bench.switches)


def _look_after_voltmeters(bench: Bench) -> MsgGenerator[None]:
    """Record their temperatures, and calibrate them if that cannot wait for a gradient block."""
    yield from save_row("voltmeters", bench.autocal)
    if (yield from read(bench.autocal.urgency, 0.0)) >= 1:
        yield from log(bench, "autocal", "voltmeters", "calibrate themselves, with the drive off")
        yield from announce(bench, "calibrating the voltmeters")
        yield from stubs.release(bench)
        yield from act(bench.autocal.request, "now")


def _gradient_block(bench: Bench, swings: tuple[int, ...]) -> MsgGenerator[None]:
    yield from log(bench, "block", "schedule", "a gradient block begins")
    if bench.config.switches:
        yield from retry(bench, act, bench.switches, {})
    yield from retry(bench, stubs.excite_swing, bench)
    for pair, count in zip(PAIRS, swings, strict=True):
        yield from _record_swings(bench, Series(pair, count))
    yield from retry(bench, stubs.recapture, bench)
    yield from retry(bench, act, bench.recorder)
    yield from publish(bench.recorder.flyers)


def _record_swings(bench: Bench, series: Series) -> MsgGenerator[None]:
    """Only a spoilt swing is repeated, and each whole one ends a row of failures."""
    failures: Failures = []

    def record_the_rest() -> MsgGenerator[None]:
        done = series.done
        try:
            yield from act(bench.swings, series)
        finally:
            if series.done > done:
                failures.clear()

    while not (yield from attempt(bench, record_the_rest(), failures)):
        pass
