"""A RunEngine that lives on the bench's clock, and leaves the bench at rest after any plan."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial, wraps
from typing import Any

import bluesky.preprocessors as bpp
from bluesky import Msg, RunEngine
from bluesky.utils import MsgGenerator

from bigg.core.errors import BiggError
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.bench import Bench
from bigg.plans import hold

Callback = Callable[[str, dict[str, Any]], Any]
Command = Callable[[Msg], Coroutine[Any, Any, Any]]
# They take no time, but do yield, and a pause just then would drop a reading or a row unnoticed.
_BOOKKEEPING = ("open_run", "close_run", "declare_stream", "read", "save", "collect")
_log = logging.getLogger("bigg")


class Engine(RunEngine):
    """Use it as any RunEngine."""

    def __init__(self, bench: Bench, **options: Any) -> None:
        super().__init__(**options)
        self.bench = bench
        self.md.update(bench=bench.config.bench, format_version=FORMAT_VERSION)
        self.preprocessors.append(self._then_hold)
        for name in _BOOKKEEPING:
            self.register_command(name, _uninterrupted(self._command_registry[name]))
        self.subscribe(self._stop_recording, "stop")
        if bench.clock.simulated:
            self.register_command("sleep", self._simulated_sleep)

    def emit_sync(self, name: Any, doc: dict[str, Any]) -> None:
        if self.bench.clock.simulated and "time" in doc:  # event-model reads the host's clock.
            now = self.bench.clock.utc()
            doc["time"] = [now] * len(doc["time"]) if isinstance(doc["time"], list) else now
        super().emit_sync(name, doc)

    def _stop_recording(self, name: str, stop: dict[str, Any]) -> None:
        """Hold, and close the run's files, if a halt or a second abort kept its plan from it."""
        recorder = self.bench.recorder
        if recorder.run.get() == stop["run_start"]:
            self.bench.guard.pause()
            with suppress(BiggError):
                recorder.run.set("")
                recorder.phase.set("idle")

    def _status_object_completed(self, *arguments: Any) -> None:
        # An abort cancels the wait, and bluesky prints a traceback if the job ends after that.
        with suppress(asyncio.InvalidStateError):
            super()._status_object_completed(*arguments)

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

    def _then_hold(self, plan: MsgGenerator[Any]) -> MsgGenerator[Any]:
        def watched() -> MsgGenerator[Any]:
            yield Msg("null", self.bench.guard)  # From now on the engine tells it of pauses.
            return (yield from plan)

        def after_failure(error: Exception) -> MsgGenerator[None]:
            self.bench.jobs.cancel()
            with suppress(BiggError):  # The plan's own error says more.
                yield from hold(self.bench)

        return bpp.contingency_wrapper(
            watched(), except_plan=after_failure, else_plan=partial(hold, self.bench)
        )


def _uninterrupted(command: Command) -> Command:
    """Return `command`, made to finish before a pause or an abort takes effect."""

    @wraps(command)
    async def call(message: Msg) -> Any:
        inner, outer = asyncio.ensure_future(command(message)), asyncio.current_task()
        try:
            return await asyncio.shield(inner)
        except asyncio.CancelledError:
            try:
                return await inner
            finally:
                assert outer
                outer.cancel()  # It now strikes between this message and the next.

    return call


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
