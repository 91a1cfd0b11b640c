"""`bigg emulate`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import InputError
from bigg.core.text import say

_HEADER = "# Written by `bigg emulate`. Its addresses hold for as long as that process runs.\n"


@command("Prepare")
def emulate(
    options: Options,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Gets the configuration that reaches them.")
    ],
    speed: Annotated[
        float, typer.Option(metavar="X", help="At most this many times real time; inf is flat out.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the twin's noise.")] = 0,
) -> None:
    """Serve emulated instruments around a twin pendulum, on this computer only, until stopped."""
    if not speed > 0:
        raise InputError(f"--speed must be above 0, not {speed:g}; 1 is real time")

    import gc
    import signal
    from contextlib import closing

    from bigg.core.clock import VirtualClock
    from bigg.core.config.render import to_toml
    from bigg.devices.runtime.priority import put_first
    from bigg.devices.twin.serving.server import Server, open_rack

    config = options.config()
    _vacate(out)
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: signals.append(number))

    clock = VirtualClock()
    rack = open_rack(config, clock, seed)
    clock.sleep(2 * config.bridge.integration_time + config.twin.bridge_delay)
    rack.world.capacitance_F()  # Compile now, and not while a client waits.
    rack.world.drive_V(0)
    gc.freeze()  # A full collection would otherwise hold the frames up.
    if speed == 1:
        put_first()  # Real instruments do not wait for the host's processors.
    told = 0

    def is_stopped() -> bool:
        nonlocal told
        while told < len(rack.breaches):
            say(f"Interlock breached at {rack.breaches[told]}")
            told += 1
        return bool(signals)

    with closing(Server(rack, clock, speed)) as server:
        _write(out, _HEADER + to_toml(server.client_config(config), only_set=True))
        say(f"The emulators listen. Use them with --config {out}; Ctrl-C stops them.")
        server.serve(until=is_stopped)
    unsettled = rack.voltmeter1.unsettled_bursts + rack.voltmeter2.unsettled_bursts
    options.show(
        f"Emulated {clock.now():.0f} s, with {len(rack.breaches)} breaches of an interlock "
        f"and {unsettled} bursts that saw the voltage change.",
        {
            "time_s": clock.now(),
            "breaches": rack.breaches,
            "unsettled_bursts": unsettled,
            "faults": [
                {"time_s": time_s, "kind": fault.kind, "instrument": fault.instrument}
                for time_s, fault in rack.faults.struck
            ],
        },
    )


def _vacate(out: Path) -> None:
    """Remove an earlier emulator's file: its presence is to mean that this one listens."""
    try:
        if out.exists():
            if not out.is_file() or out.read_bytes()[:20] not in (b"", _HEADER.encode()[:20]):
                raise InputError(f"{out} exists, and is not from `bigg emulate`; name another file")
            out.unlink()
    except OSError as error:
        raise InputError(f"Cannot replace {out} ({error.strerror}); name another file") from None


def _write(out: Path, text: str) -> None:
    """Let the file appear whole. It is private, since it repeats any alert's token."""
    import tempfile

    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=out.parent, delete=False) as file:
            file.write(text.encode())
        Path(file.name).replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out} ({error.strerror}); name another file") from None
