"""The few message patterns that all stubs share."""

from typing import Any

import bluesky.plan_stubs as bps
from bluesky import Msg
from bluesky.utils import FailedStatus, MsgGenerator, short_uid

from bigg.devices.bench import Bench


def act(device: Any, *value: Any) -> MsgGenerator[None]:
    """Set `device` to a value, or trigger it, and wait. A failure is raised as its own cause."""
    group = short_uid("act")
    try:
        yield Msg("set" if value else "trigger", device, *value, group=group)
        yield Msg("wait", None, group=group)
    except FailedStatus as failed:
        raise (failed.__cause__ or failed) from None


def read(signal: Any, otherwise: Any = None) -> MsgGenerator[Any]:
    """Return a signal's value; `otherwise` when the plan is only being listed, not run."""
    reading = yield Msg("read", signal)
    return reading[signal.name]["value"] if reading else otherwise


def save_row(device: Any, stream: str) -> MsgGenerator[None]:
    yield from bps.create(stream)
    yield from bps.read(device)
    yield from bps.save()


def log(bench: Bench, kind: str, source: str, message: str) -> MsgGenerator[None]:
    """Add a row to the open run's `log` stream."""
    yield Msg("set", bench.log, (kind, source, message))
    yield from save_row(bench.log, "log")
