"""Any plan as a run of its own, with the fast streams recorded."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
from bluesky import Msg
from bluesky.utils import MsgGenerator

from bigg.core.errors import BiggError
from bigg.core.provenance import software
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.bench import Bench
from bigg.plans.support.messages import act
from bigg.plans.support.publish import declare, publish

Found = TypeVar("Found")


def start_document(bench: Bench, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return what every run of ours says of its plan, its bench and the software."""
    return {
        "plan_name": name,
        "plan_args": arguments,
        "config": bench.config.recorded(),
        "bench": bench.config.bench,
        "seed": bench.seed,
        "format_version": FORMAT_VERSION,
        "software": software(),
        "instruments": dict(bench.identities),
    }


def recorded(
    bench: Bench,
    name: str,
    arguments: dict[str, Any],
    body: Callable[[], MsgGenerator[Found]],
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[Found]:
    """Run `body()` between a start and a stop document, and return what it returns."""

    def stop_recording() -> MsgGenerator[None]:
        yield from bps.stop(bench.guard)  # After an abort, a job may still be running.
        with suppress(BiggError):  # A closed bench has closed its files already.
            yield from act(bench.recorder.run, "")
            yield from act(bench.recorder.phase, "idle")
        yield from publish(bench.recorder.flyers)

    def run() -> MsgGenerator[Found]:
        yield Msg("null", bench.guard)  # From now on the engine tells the guard of pauses.
        yield from act(bench.recorder.time, 0.0)
        uid = yield from bps.open_run(start_document(bench, name, arguments) | dict(md or {}))
        yield from act(bench.recorder.run, uid)
        yield from declare(bench.recorder.flyers)
        found = yield from bpp.finalize_wrapper(body(), stop_recording)
        yield from bps.close_run()
        return found

    return (yield from bpp.rewindable_wrapper(run(), False))
