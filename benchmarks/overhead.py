"""Acquiring and storing six days, beside a plain bluesky plan and beside the bare compiled loop.

All three run in this process, after a warm-up, so imports and compilation count for none.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import bluesky.plan_stubs as bps
import bluesky.preprocessors as bpp
import numpy as np
from bluesky import RunEngine
from bluesky.utils import MsgGenerator
from bluesky_tiled_plugins import TiledWriter
from ophyd import Signal
from targets import Targets

from bigg import Session, load_config, servo
from bigg.core import streams
from bigg.core.loop import configured_loop
from bigg.devices.twin import kernel
from bigg.devices.twin.apparatus import Apparatus
from bigg.plans import g_run
from bigg.store.catalog import app

SIX_DAYS_S = 6 * 86400
PLAIN_TICKS = 2000
CONFIG = load_config()


class BareLoop:
    """The twin's pendulum, locked by the compiled step, with no device around it."""

    def __init__(self) -> None:
        self.apparatus = apparatus = Apparatus(CONFIG, seed=1)
        for channel in (0, 1):
            rest_V = CONFIG.actuator.bias / CONFIG.actuator.transformer_ratio
            apparatus.set_generator(channel, rest_V, rest_V / 5, 0.0)
        apparatus.set_contacts(frozenset({"1-drive", "2-drive", "3-ground"}))
        self.parameters, self.state = configured_loop(CONFIG).parameters(), servo.new_state()
        servo.command(self.state, command=servo.Command.LOCK)
        self.frames, self.ticks = np.zeros(2**16, streams.FRAMES), np.zeros(2**13, streams.TICKS)

    def advance(self, time_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the frames and the ticks up to `time_s`, which must fit the buffers."""
        a, w = self.apparatus, self.apparatus.w
        self.ticks[0] = self.ticks[w["ticks_kept"]]
        w["frames_kept"] = w["ticks_kept"] = 0
        arrays = self.parameters, self.state, self.frames, self.ticks
        while kernel.run_closed(a.world, a.noise, time_s, *arrays):
            a.refill_noise()
        return self.frames[: w["frames_kept"]], self.ticks[: w["ticks_kept"]]


def ours(folder: Path, duration_s: float) -> None:
    with Session(CONFIG, folder, seed=1) as session:
        session.RE(g_run(session.bench, duration=duration_s))


def bare(folder: Path, duration_s: float) -> None:
    loop = BareLoop()
    bursts = np.ones(3000 // streams.TWIN_KEEPS_EVERY, streams.bursts_dtype(CONFIG.burst.samples))
    files = [(folder / name).open("wb") for name in ("frames", "ticks", "bursts")]
    for time_s in np.arange(1800, duration_s + 1, 1800.0):
        for file, rows in zip(files, (*loop.advance(time_s), bursts), strict=True):
            rows.tofile(file)
    for file in files:
        file.close()


def plain(folder: Path, duration_s: float) -> float:
    """Store each tick as one event, through bluesky's own writer. The frames are let go."""
    loop, engine = BareLoop(), RunEngine(context_managers=[])
    engine.subscribe(TiledWriter(app.connect(folder / "catalog", folder)))
    columns = [Signal(name=name, value=0.0) for name in streams.TICKS.names]
    loop.advance(0.06)

    def ticks() -> MsgGenerator[None]:
        for number in range(1, round(duration_s / CONFIG.tick_s) + 1):
            _, (tick,) = loop.advance(0.06 + number * 15 * float(loop.apparatus.w["frame_s"]))
            for signal in columns:
                signal.put(float(tick[signal.name]))
            yield from bps.checkpoint()
            yield from bps.trigger_and_read(columns)

    started_s = time.perf_counter()
    engine(bpp.run_wrapper(ticks()))
    taken_s = time.perf_counter() - started_s
    app.disconnect(folder / "catalog")
    return taken_s


def timed(work: Callable[[Path, float], float | None], duration_s: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started_s = time.perf_counter()
        return work(Path(folder), duration_s) or time.perf_counter() - started_s


def main() -> None:
    targets = Targets()
    for work, duration_s in ((ours, 7 * 3600), (bare, 3600), (plain, 6)):
        timed(work, duration_s)
    pairs = [(timed(ours, SIX_DAYS_S), timed(bare, SIX_DAYS_S)) for _ in range(3)]
    ours_s, bare_s = map(statistics.median, zip(*pairs, strict=True))
    short_s = PLAIN_TICKS * CONFIG.tick_s
    # The difference of two lengths leaves out what a run costs only once.
    plain_s = (timed(plain, 2 * short_s) - timed(plain, short_s)) * SIX_DAYS_S / short_s
    targets.check("bigg, median of 3, s", ours_s)
    targets.check("bare loop and numpy, median of 3, s", bare_s)
    targets.check(f"plain plan, extrapolated from {PLAIN_TICKS} ticks, s", plain_s)
    targets.check("plain plan over bigg", plain_s / ours_s, low=150)
    targets.check("bigg over the bare loop", ours_s / bare_s, high=6)
    targets.finish()


if __name__ == "__main__":
    main()
