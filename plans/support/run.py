"""The wrappers of a run: it has its settings, is recorded, and ends with the bench at rest."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
from bluesky import Msg
from bluesky.utils import MsgGenerator, RunEngineControlException

from bigg.core.config import Settings, revise
from bigg.core.config.base import flatten
from bigg.core.config.model import ANALYSIS_TABLES
from bigg.core.errors import BiggError, InputError
from bigg.core.rules import check_bench
from bigg.devices.bench import Bench
from bigg.plans.support.messages import (
    Returned,
    declare,
    drop_unfinished_row,
    insist,
    intercept,
    log,
    publish,
)
from bigg.plans.support.steps import retry

# The drivers, the loop's clock and the twin's truth take the other settings as the bench opens.
_FREE_TABLES = {"schedule", "swing", "switches", "servo", "watch", "autocal", *ANALYSIS_TABLES}
_FIXED_KEYS = ("servo.frame_time", "servo.frames_per_tick")


def as_run(bench: Bench, plan: MsgGenerator[Returned], start: Mapping[str, Any]) -> Any:
    """Open a run around `plan`, and close it with the status of how that ended."""
    troubles: list[str] = []

    def close(error: Exception | None) -> MsgGenerator[None]:
        yield from bps.close_run(_exit_status(error), _reason(error, troubles))

    yield from insist(bench, bench.recorder.time, start.get("resumed_at_s", 0.0))
    uid = yield from bps.open_run({"origin_s": bench.recorder.origin_s, **start})
    plan = _inside_run(plan, uid)
    plan = _ending_at_rest(bench, plan, troubles)
    plan = _recording(bench, plan, uid)
    return (yield from _then(plan, close))


def _inside_run(plan: MsgGenerator[Returned], uid: str) -> MsgGenerator[Returned]:
    """Answer for the engine when `plan` would open or close a run, or allow a rewind."""
    answers = {"open_run": uid, "close_run": uid, "rewindable": False}

    def handle(message: Msg) -> MsgGenerator[Any]:
        return answers[message.command] if message.command in answers else (yield message)

    return intercept(plan, handle)


def _ending_at_rest(
    bench: Bench, plan: MsgGenerator[Returned], troubles: list[str]
) -> MsgGenerator[Returned]:
    """Hold the bench after `plan`, or park it after an error. `troubles` gets why that failed."""

    def rest(error: Exception | None) -> MsgGenerator[None]:
        state = "parked" if _exit_status(error) == "fail" else "held"
        yield from bps.stop(bench.guard)  # After an abort, a job may still be running.
        yield from drop_unfinished_row()
        if bench.config.switches:
            with suppress(BiggError):  # The same fault will keep the bench from its state, too.
                yield from insist(bench, bench.switches, {})
        try:
            if error is None and bench.guard.is_leaving:  # Nobody is there to try again.
                yield from retry(bench, insist, bench, bench.guard.state, state)
            else:
                yield from insist(bench, bench.guard.state, state)
        except BiggError as trouble:
            troubles.append(f"but the bench is not {state}: {trouble}")
        yield from log(bench, "end", "plan", _reason(error, troubles) or "finished")

    return _then(plan, rest)


def _recording(bench: Bench, plan: MsgGenerator[Returned], uid: str) -> MsgGenerator[Returned]:
    """Send the fast streams to the run's files during `plan`, and name them in its documents."""
    recorder = bench.recorder

    def finish() -> MsgGenerator[None]:
        with suppress(BiggError):  # A closed bench has closed its files already.
            yield from insist(bench, recorder.run, "")
            yield from insist(bench, recorder.activity, "idle")
        yield from publish(recorder.flyers)

    yield from insist(bench, recorder.run, uid)
    yield from declare(recorder.flyers)
    yield from bps.declare_stream(bench.log, name="log")
    return (yield from bpp.finalize_wrapper(plan, finish))


def _then(
    plan: MsgGenerator[Returned], ending: Callable[[Exception | None], MsgGenerator[None]]
) -> MsgGenerator[Returned]:
    return bpp.contingency_wrapper(plan, except_plan=ending, else_plan=lambda: ending(None))


def _exit_status(error: Exception | None) -> str:
    if error is None:
        return "success"
    return "abort" if isinstance(error, RunEngineControlException) else "fail"


def _reason(error: Exception | None, troubles: list[str]) -> str:
    if error is None:
        return "; ".join(["finished", *troubles]) if troubles else ""
    is_stopped = isinstance(error, RunEngineControlException)
    cause = "stopped before its end" if is_stopped else str(error) or repr(error)
    return "; ".join([cause, *troubles])


def with_settings(
    bench: Bench, plan: MsgGenerator[Returned], settings: Settings
) -> MsgGenerator[Returned]:
    """Run `plan` with these keys changed, and then change them back."""
    switches, before = bench.switches, bench.switches.configured
    config = revise(before, settings=settings)
    old, new = dict(flatten(before.model_dump())), dict(flatten(config.model_dump()))
    for key in new | old:
        is_free = key.partition(".")[0] in _FREE_TABLES or key == "actuator.bias"
        if old.get(key) != new.get(key) and (key in _FIXED_KEYS or not is_free):
            raise InputError(
                f"{key} is fixed while the bench is open; "
                "give it to bigg.run, to a new Session or to `bigg shell --set`."
            )
    check_bench(config)

    def changed() -> MsgGenerator[Returned]:
        switches.configure(config)
        try:
            yield from insist(bench, switches, {})
            return (yield from plan)
        finally:
            switches.configure(before)

    def change_back() -> MsgGenerator[None]:
        with suppress(BiggError):  # The next plan tries again.
            yield from insist(bench, switches, {})

    return bpp.finalize_wrapper(changed(), change_back)
