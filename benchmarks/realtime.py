"""The live loop in real time, against `bigg emulate`, with every core busy and the store written.

Usage: realtime.py [MINUTES]. The engine and the disk each stall once, for 5 s.
"""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from bluesky.utils import DuringTask, MsgGenerator
from targets import Targets

from bigg.core.config import load_config
from bigg.devices.bench import Bench
from bigg.plans import procedure, stubs
from bigg.plans.support.messages import act, publish, save_row
from bigg.servo import Regime
from bigg.session.session import Session

STALL_S = 5
LATENCY_MS = 20
SETTINGS = ["twin.initial_swing=0", "twin.equilibrium=0", "servo.setpoint=0"]
DWELL_S = 121.0

# Loaded by the loop's process as well as this one: while the flag exists, no sync returns.
SLOW_DISK = """
import os, time
def fsync(descriptor, fsync=os.fsync):
    while os.path.exists({flag!r}):
        time.sleep(0.02)
    fsync(descriptor)
os.fsync = fsync
"""


@contextmanager
def running(*arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        try:
            yield child
        finally:
            child.terminate()


def stall_each(session: Session, flag: Path, span_s: float, done: list[str]) -> None:
    time.sleep(span_s / 5)
    # Called like this, libc's sleep keeps the GIL: every thread of the engine's process stops.
    session.RE.loop.call_soon_threadsafe(ctypes.PyDLL(None).sleep, STALL_S)
    done.append("engine")
    time.sleep(span_s / 5)
    flag.touch()
    time.sleep(STALL_S)
    flag.unlink()
    done.append("disk")


@procedure
def dwells(bench: Bench, count: int) -> MsgGenerator[None]:
    for number in range(count):
        yield from stubs.dwell(bench, ("ccw", "cw")[number % 2], duration=DWELL_S)
        yield from act(bench.recorder)
        yield from publish(bench.recorder.flyers)
        yield from save_row("primary", bench.dwell)


def main(minutes: float = 10.0) -> None:
    # The first move starts half-way, so that its dwell is shorter by this much.
    count = int(np.ceil((60 * minutes + 30) / DWELL_S))
    span_s = count * DWELL_S - 30
    stalls: list[str] = []
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        flag, config_file = folder / "stall", folder / "bench.toml"
        (folder / "sitecustomize.py").write_text(SLOW_DISK.format(flag=str(flag)))
        exec(SLOW_DISK.format(flag=str(flag)), {})
        sys.path.insert(0, name)

        settings = [f"--set={each}" for each in SETTINGS]
        emulator = stack.enter_context(
            running("-m", "bigg", "emulate", "--json", "--out", config_file, *settings)
        )
        while not config_file.exists() and emulator.poll() is None:
            time.sleep(0.1)
        config = load_config(config_file)
        with Session(
            config, folder / "store", context_managers=[], during_task=DuringTask()
        ) as session:
            bench, runner = session.bench, session.bench.runner
            session.RE(stubs.lock_servo(bench))
            for _ in range(cores := os.cpu_count() or 2):
                stack.enter_context(running("-c", "while True: pass"))
            arguments = session, flag, span_s, stalls
            threading.Thread(target=stall_each, args=arguments, daemon=True).start()
            before = len(runner.latencies_s())
            (uid,) = session.RE(dwells(bench, count))
            latencies_s = runner.latencies_s()[before:]
            is_first = os.sched_getscheduler(runner.pid) == os.SCHED_RR
        emulator.terminate()
        seen = json.loads(emulator.communicate()[0])
        run = session.store.load(uid)
        frames, ticks, bursts = (run.rows(stream) for stream in ("frames", "ticks", "bursts"))

    frame_s = config.servo.frame_time * (1 + config.twin.frame_clock_error)
    took_s = np.ptp(frames["time_s"])
    tick_span = round(np.ptp(ticks["time_s"]) / frame_s / config.servo.frames_per_tick) + 1
    misses = {
        "frames lost": round(took_s / frame_s) + 1 - frames["valid"].sum(),
        "ticks missed, late or flagged": tick_span - (ticks["flags"] == 0).sum(),
        "ticks out of lock": (ticks["regime"] != Regime.LOCKED).sum(),
        "bursts not stored": len(ticks) - len(bursts),
        "bursts that saw the voltage change": seen["unsettled_bursts"],
        "breaches of an interlock": len(seen["breaches"]),
        "dwells not stored": count - len(run.dwells),
        "stalls that failed to happen": 2 - len(stalls),
    }
    print(
        f"{took_s:.0f} s, {len(frames)} frames and {len(ticks)} ticks, with {cores} busy processes "
        f"and the loop at {'real-time' if is_first else 'ordinary'} priority. "
        f"Stalled for {STALL_S} s each: {', '.join(stalls)}."
    )
    targets = Targets()
    for what, number in misses.items():
        targets.check(what, number, low=0, high=0)
    median_ms, p99_ms, worst_ms = np.percentile(latencies_s, [50, 99, 100]) * 1e3
    targets.check("frame to DAC, median, ms", median_ms)
    targets.check("frame to DAC, 99th percentile, ms", p99_ms, high=LATENCY_MS)
    targets.check("frame to DAC, worst, ms", worst_ms)
    targets.finish()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
