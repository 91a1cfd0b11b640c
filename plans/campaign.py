"""The campaign: it walks the steps that the schedule gives."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
from bluesky import Msg
from bluesky.utils import IllegalMessageSequence, MsgGenerator, RequestAbort, RequestStop, plan

from bigg.core.config.rules import check_run
from bigg.core.errors import BiggError
from bigg.core.schedule import Progress, Step, remaining_steps
from bigg.core.streams import PAIRS
from bigg.core.units import parse_duration_s
from bigg.devices.bench import Bench
from bigg.plans import stubs
from bigg.plans.support.messages import act, log, read, save_row
from bigg.plans.support.publish import declare, publish
from bigg.plans.support.recording import start_document
from bigg.plans.support.retry import Failures, attempt, persist


@plan
def g_run(
    bench: Bench,
    mode: str = "servo",
    duration: str | float = "6d",
    *,
    note: str = "",
    progress: Progress | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Measure G: dwells at alternating positions, and gradient blocks. Return the run's uid.

    `mode` is "servo", "cavendish" or "both". `duration`, such as "6d", includes the blocks.
    `note` is stored with the run. `progress` takes up an interrupted campaign.
    """
    duration_s = parse_duration_s(duration)
    check_run(bench.config, mode, duration_s)
    start = {
        **start_document(bench, "g_run", {"mode": mode, "duration": duration_s}),
        "mode": mode,
        "duration_s": duration_s,
        **({"note": note} if note else {}),
        **(md or {}),
    }
    campaign = _Campaign(bench, mode, duration_s, progress or Progress())
    # A rewind would repeat messages, and with them rows. The plan redoes a spoilt step instead.
    return (yield from bpp.rewindable_wrapper(campaign.run(start), False))


class _Campaign:
    def __init__(self, bench: Bench, mode: str, duration_s: float, progress: Progress) -> None:
        self.bench, self.mode, self.duration_s, self.progress = bench, mode, duration_s, progress
        self.is_declared = False

    def run(self, start: dict[str, Any]) -> MsgGenerator[str]:
        bench = self.bench
        yield Msg("null", bench.guard)  # From now on the engine tells the guard of pauses.
        yield from self.surely(partial(act, bench.recorder.time, self.progress.elapsed_s))
        uid = yield from bps.open_run({"origin_s": bench.recorder.origin_s, **start})
        try:
            yield from self.surely(partial(act, bench.recorder.run, uid))
            yield from declare(bench.recorder.flyers)
            self.is_declared = True
            for device, stream in ((bench.dwell, "primary"), (bench.log, "log")):
                yield from bps.declare_stream(device, name=stream)
            yield from self.walk()
        except (RequestStop, RequestAbort):
            yield from self.end("held", "abort", "stopped before its end")
            raise
        except Exception as error:
            yield from self.end("parked", "fail", str(error) or repr(error))
            raise
        yield from self.end("held", "success", "")
        return uid

    def walk(self) -> MsgGenerator[None]:
        bench = self.bench
        failures: Failures = []
        while step := next(
            remaining_steps(bench.config, self.mode, self.duration_s, self.progress), None
        ):
            yield from bps.checkpoint()
            if step.kind == "prepare":
                yield from persist(bench, self.prepare)
                self.progress = replace(self.progress, prepared=True)
            elif step.kind == "block":
                yield from self.block(step)
            # A spoilt dwell goes back to the schedule, since a block may have come due.
            elif (yield from attempt(bench, self.dwell(step), failures)):
                if not bench.clock.simulated:
                    yield from publish(bench.recorder.flyers)
                yield from save_row(bench.dwell, "primary")
                self.progress = self.progress.after_dwell(step.position)
            now_s = yield from read(bench.recorder.time, step.end_s)
            self.progress = replace(self.progress, elapsed_s=now_s)

    def prepare(self) -> MsgGenerator[None]:
        bench = self.bench
        yield from act(bench.checks)
        yield from act(bench.recorder.phase, "finding the equilibrium")
        if self.mode == "cavendish":
            yield from stubs.release(bench)
        else:
            yield from stubs.lock_servo(bench)

    def dwell(self, step: Step) -> MsgGenerator[None]:
        phase = f"{step.mode} dwell {self.progress.dwells + 1}, {step.position}"
        yield from act(self.bench.recorder.phase, phase)
        yield from stubs.dwell(self.bench, step.position, step.mode)
        yield from act(self.bench.recorder)  # No row is announced before its ticks are safe.

    def block(self, step: Step) -> MsgGenerator[None]:
        bench = self.bench
        self.progress = self.progress.in_block(step.start_s)
        yield from log(bench, "block", "schedule", "a gradient block begins")
        yield from persist(bench, partial(stubs.excite_swing, bench))
        for pair, count in zip(PAIRS, step.swings, strict=True):
            for number in range(1, count + 1):
                phase = f"gradient of pair {pair}, swing {number} of {count}"
                yield from persist(bench, partial(self.swing, pair, phase))
                self.progress = self.progress.after_swings(pair)
        yield from persist(bench, partial(stubs.recapture, bench))
        yield from persist(bench, partial(act, bench.recorder))
        yield from publish(bench.recorder.flyers)

    def swing(self, pair: int, phase: str) -> MsgGenerator[None]:
        yield from act(self.bench.recorder.phase, phase)
        yield from stubs.measure_pair(self.bench, pair)

    def end(self, state: str, exit_status: str, reason: str) -> MsgGenerator[None]:
        bench = self.bench
        yield from bps.stop(bench.guard)
        with suppress(IllegalMessageSequence):  # Unless the end came in the middle of a row.
            yield from bps.drop()
        try:
            yield from self.surely(partial(act, bench.guard.state, state))
        except BiggError as error:
            reason = f"{reason or 'finished'}; but the bench is not {state}: {error}"
        yield from log(bench, "end", "plan", reason or "finished")
        with suppress(BiggError):  # A closed bench has closed its files already.
            yield from self.surely(partial(act, bench.recorder.run, ""))
            yield from self.surely(partial(act, bench.recorder.phase, "idle"))
        if self.is_declared:
            yield from publish(bench.recorder.flyers)
        yield from bps.close_run(exit_status, reason)

    def surely(self, action: "partial[MsgGenerator[None]]") -> MsgGenerator[None]:
        """Repeat a short, harmless action if a pause may have cancelled it."""
        before = None
        while before != self.bench.guard.interruptions:
            before = self.bench.guard.interruptions
            yield from action()
