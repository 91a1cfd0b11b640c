"""`emulate`: emulated instruments around a twin pendulum, served to other processes."""

import gc
from contextlib import closing

from bigg.core.clock import VirtualClock
from bigg.core.config import Config
from bigg.core.config.render import write_settings
from bigg.core.errors import InputError
from bigg.core.outputs import Output
from bigg.core.printout import Notice
from bigg.core.text import say
from bigg.devices.runtime.priority import put_first
from bigg.devices.twin.serving.server import Server, open_rack
from bigg.unattended.request import StopFlag

_HEADER = "# Written by `bigg emulate`. Its addresses hold for as long as that process runs.\n"


def emulate(config: Config, out: Output, speed: float, seed: int) -> Notice:
    """Serve until a signal comes. `out` gets the settings that reach them, once they listen."""
    if not speed > 0:
        raise InputError(f"--speed must be above 0, not {speed:g}; 1 is real time")
    out.path.unlink(missing_ok=True)
    clock, stop, told = VirtualClock(), StopFlag(), 0
    rack = open_rack(config, clock, seed)
    clock.sleep(2 * config.bridge.integration_time + config.twin.bridge_delay)
    rack.world.drive_V(0)
    gc.freeze()  # A full collection would otherwise hold the frames up.
    if speed == 1:
        put_first()  # Real instruments do not wait for the host's processors.

    def is_stopped() -> bool:
        nonlocal told
        while told < len(rack.breaches):
            say(f"Interlock breached at {rack.breaches[told]}")
            told += 1
        return stop.is_asked

    with stop.on_signals(), closing(Server(rack, clock, speed)) as server:
        write_settings(out, server.client_config(config), _HEADER)
        say(f"The emulators listen. Use them with --config {out.path}; Ctrl-C stops them.")
        server.serve(until=is_stopped)
    unsettled = rack.voltmeter1.unsettled_bursts + rack.voltmeter2.unsettled_bursts
    faults = [
        {"time_s": time_s, "kind": fault.kind, "instrument": fault.instrument}
        for time_s, fault in rack.struck
    ]
    text = (
        f"Emulated {clock.now():.0f} s, with {len(rack.breaches)} breaches of an interlock "
        f"and {unsettled} bursts that saw the voltage change."
    )
    facts = {"time_s": clock.now(), "breaches": rack.breaches, "unsettled_bursts": unsettled}
    return Notice(text, facts | {"faults": faults})
