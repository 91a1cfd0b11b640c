"""Stubs that enter the stream files into the open run's documents."""

from collections.abc import Iterable

import bluesky.plan_stubs as bps
from bluesky.utils import MsgGenerator

from bigg.devices.runtime.flyer import StreamFlyer


def declare(flyers: Iterable[StreamFlyer]) -> MsgGenerator[None]:
    """Describe each flyer's stream. Once in a run, after setting the flyers' `folder`."""
    for flyer in flyers:
        yield from bps.declare_stream(flyer, name=flyer.stream, collect=True)


def publish(flyers: Iterable[StreamFlyer]) -> MsgGenerator[None]:
    """Flush each flyer's file, and name its new rows, if there are any."""
    for flyer in flyers:
        yield from bps.collect(flyer, name=flyer.stream, return_payload=False)
