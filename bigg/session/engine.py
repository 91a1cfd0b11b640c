"""A RunEngine that lives on the bench's clock, and leaves the bench at rest after any plan."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import bluesky.preprocessors as bpp
from bluesky import Msg, RunEngine
from bluesky.run_engine import WaitForTimeoutError
from bluesky.utils import MsgGenerator, ensure_generator

from bigg.core.errors import BiggError
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.bench import Bench
from bigg.plans import hold
from bigg.plans.support.messages import insist, intercept

Callback = Callable[[str, dict[str, Any]], Any]
# They take no time, but do yield, and a pause just then would drop a reading or a row unnoticed.
_BOOKKEEPING = ("open_run", "close_run", "declare_stream", "read", "save", "collect")
_PACE_S, _WAITING_SPEED = 0.02, 3000.0
_log = logging.getLogger("bigg")


class Engine(RunEngine):
    """Use it as any RunEngine."""

    def __init__(self, bench: Bench, **options: Any) -> None:
        super().__init__(**options)
        self.bench = bench
        self.md.update(bench=bench.config.bench, format_version=FORMAT_VERSION)
        self.preprocessors.append(self._then_hold)
        self.preprocessors.append(partial(bpp.msg_mutator, msg_proc=self._routed))
        self.preprocessors.append(partial(intercept, handle=self._finish_bookkeeping))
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

        def own(plan: Any) -> MsgGenerator[Any]:
            return bpp.msg_mutator(
                ensure_generator((plan() if callable(plan) else plan) or ()), self._routed
            )

        def before() -> MsgGenerator[None]:
            yield from insist(self.bench, self.bench.laboratory, "suspended")
            yield from own(pre_plan)

        def after() -> MsgGenerator[None]:
            yield from insist(self.bench, self.bench.laboratory, "restored")
            yield from own(post_plan)

        super().request_suspend(fut, pre_plan=before, post_plan=after, justification=justification)

    def _routed(self, message: Msg) -> Msg:
        return self.bench.laboratory.routed(message)

    def _stop_recording(self, name: str, stop: dict[str, Any]) -> None:
        """Hold, and close the run's files, if a halt or a second abort kept its plan from it."""
        recorder = self.bench.recorder
        if recorder.run.get() == stop["run_start"]:
            self.bench.guard.pause()
            with suppress(BiggError):
                self.bench.switches.set({})
                recorder.run.set("")
                recorder.activity.set("idle")

    def _finish_bookkeeping(self, message: Msg) -> MsgGenerator[Any]:
        """Pass a message on, and put off a pause or an abort until a bookkeeping one is done.

        The engine does both by cancelling its task, so that task's `cancel` is made to wait.
        """
        if message.command not in _BOOKKEEPING:
            return (yield message)
        task: Any = asyncio.current_task()
        is_asked = False

        def cancel_later(*reason: Any) -> bool:
            nonlocal is_asked
            if self.state == "suspending":  # The suspender's plan runs before this one goes on.
                del task.cancel
                return task.cancel(*reason)
            is_asked = True
            return True

        task.cancel = cancel_later
        try:
            return (yield message)
        finally:
            with suppress(AttributeError):
                del task.cancel
            if is_asked:
                task.cancel()
                yield Msg("null")  # It strikes after this message, which has nothing to lose.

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

    def _then_hold(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        def watched() -> MsgGenerator[Any]:
            self.bench.laboratory.forget()
            yield Msg("null", self.bench.guard)  # Only a device in a message hears of pauses.
            return (yield from plan)

        def after_failure(error: Exception) -> MsgGenerator[None]:
            self.bench.jobs.cancel()
            with suppress(BiggError):  # The plan's own error says more.
                yield from hold(self.bench)

        return bpp.contingency_wrapper(
            watched(), except_plan=after_failure, else_plan=lambda: hold(self.bench)
        )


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
