"""A RunEngine that lives on the bench's clock, and leaves the bench at rest after any plan."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
from bluesky import Msg, RunEngine
from bluesky.run_engine import WaitForTimeoutError
from bluesky.utils import FailedStatus, MsgGenerator, RunEngineControlException, ensure_generator

from bigg.core.errors import BiggError
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.bench import Bench
from bigg.plans import hold
from bigg.plans.support.messages import insist, intercept

Callback = Callable[[str, dict[str, Any]], Any]
_PACE_S, _WAITING_SPEED = 0.02, 3000.0
_log = logging.getLogger("bigg")


class Engine(RunEngine):
    """Use it as any RunEngine."""

    def __init__(self, bench: Bench, **options: Any) -> None:
        super().__init__(**options)
        self.bench = bench
        logging.getLogger("bluesky").addFilter(_is_unexplained)
        self.md.update(bench=bench.config.bench, format_version=FORMAT_VERSION)
        self.preprocessors += [self._routing, self._holding, self._watching, self._rereading]
        if self.loop.get_exception_handler() is None:
            self.loop.set_exception_handler(_ignore_late_status)
        self.subscribe(self._stop_recording, "stop")
        if bench.clock.simulated:
            self.register_command("sleep", self._simulated_sleep)
            self.register_command("wait_for", self._simulated_wait_for)

    def emit_sync(self, name: Any, doc: dict[str, Any]) -> None:
        if self.bench.clock.simulated and "time" in doc:  # event-model reads the host's clock.
            now = self.bench.clock.utc()
            doc["time"] = [now] * len(doc["time"]) if isinstance(doc["time"], list) else now
        super().emit_sync(name, doc)

    def request_suspend(
        self, fut: Any, *, pre_plan: Any = None, post_plan: Any = None, justification: Any = None
    ) -> None:
        """Suspend as bluesky does, with the laboratory's own devices parked meanwhile."""

        def enter(state: str, plan: Any) -> MsgGenerator[None]:
            yield from insist(self.bench, self.bench.laboratory, state)
            yield from self._routing(ensure_generator((plan() if callable(plan) else plan) or ()))

        before, after = partial(enter, "suspended", pre_plan), partial(enter, "restored", post_plan)
        super().request_suspend(fut, pre_plan=before, post_plan=after, justification=justification)

    def _stop_recording(self, name: str, stop: dict[str, Any]) -> None:
        """Hold, and close the run's files, if a halt or a second abort kept its plan from it."""
        recorder = self.bench.recorder
        if recorder.run.get() == stop["run_start"]:
            self.bench.guard.pause()
            with suppress(BiggError):
                self.bench.switches.set({})
                recorder.run.set("")
                recorder.activity.set("idle")

    async def _simulated_sleep(self, message: Msg) -> None:
        jobs, loop, done = self.bench.jobs, asyncio.get_running_loop(), asyncio.Event()
        status = jobs.submit(done, partial(jobs.sleep, *message.args))
        status.add_callback(lambda _: loop.call_soon_threadsafe(done.set))
        try:
            await done.wait()
        finally:
            jobs.cancel(done)
        if error := status.exception():
            raise error

    async def _simulated_wait_for(self, message: Msg) -> list[asyncio.Future[Any]]:
        """Let simulated time pass meanwhile, or what suspended a plan could never clear."""
        futures = [asyncio.ensure_future(make()) for make in message.args[0]]
        waiting = asyncio.ensure_future(asyncio.wait(futures, **message.kwargs))
        try:
            while (await asyncio.wait([waiting], timeout=_PACE_S))[1]:
                await self._simulated_sleep(Msg("sleep", None, _PACE_S * _WAITING_SPEED))
        except BaseException:
            for future in (waiting, *futures):
                future.cancel()
            raise
        if waiting.result()[1]:
            raise WaitForTimeoutError("Plan failed to complete in the specified time")
        return futures

    def _routing(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        """Have the laboratory's devices used in turn, and within their time-outs."""
        return bpp.msg_mutator(plan, lambda message: self.bench.laboratory.routed(message))

    def _holding(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        """Hold the bench after a plan, however it ends."""

        def after_failure(error: Exception) -> MsgGenerator[None]:
            self.bench.jobs.cancel()
            with suppress(BiggError):  # The plan's own error says more.
                yield from hold(self.bench)

        return bpp.contingency_wrapper(
            plan, except_plan=after_failure, else_plan=lambda: hold(self.bench)
        )

    def _watching(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        """Begin with the guard staged, and with nothing left over from an earlier plan."""
        yield from bps.stage_all(self.bench.guard)
        self.bench.laboratory.forget()
        if self.bench.switches.is_pending:
            with suppress(BiggError):  # It must not keep the bench from being parked.
                yield from insist(self.bench, self.bench.switches, {})
        return (yield from plan)

    def _rereading(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        """Repeat a reading that a pause has cut short, with its row, as a rewind would."""
        row: list[Msg] = []

        def handle(message: Msg) -> MsgGenerator[Any]:
            if message.command in ("create", "save", "drop"):
                row.clear()
            pauses = self.bench.guard.interruptions
            response = yield message
            is_cut_short = response is None and pauses != self.bench.guard.interruptions
            if is_cut_short and message.command in ("read", "declare_stream"):
                for again in [Msg("drop"), *row] if row else []:
                    yield from handle(again)
                return (yield from handle(message))
            if message.command == "create" or (row and message.command == "read"):
                row.append(message)
            return response

        return intercept(plan, handle)


def _is_unexplained(record: logging.LogRecord) -> bool:
    """bluesky logs the traceback of whatever ends a plan. Our own errors have a sentence."""
    error = record.exc_info[1] if record.exc_info else None
    cause = error.__cause__ if isinstance(error, FailedStatus) else error
    return not isinstance(cause, BiggError | RunEngineControlException)


def _ignore_late_status(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """An abort cancels the wait, and bluesky would print a traceback if the job ends after that."""
    if not isinstance(context.get("exception"), asyncio.InvalidStateError):
        loop.default_exception_handler(context)


def guarded(callback: Callback) -> Callback:
    """Return `callback`, made unable to end a run. Its first failure is logged."""
    has_failed = False

    def call(name: str, doc: dict[str, Any]) -> None:
        nonlocal has_failed
        try:
            callback(name, doc)
        except Exception as error:
            if not has_failed:
                _log.warning("A callback failed, and the run goes on without it: %r", error)
            has_failed = True

    return call
