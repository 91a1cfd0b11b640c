"""Putting a bench together from the configuration."""

import atexit
import os
import secrets
import signal
import sys
import threading
from pathlib import Path
from types import FrameType

from bigg.core.clock import VirtualClock
from bigg.core.config import Config
from bigg.core.config.rules import check_bench
from bigg.core.errors import BiggError, InputError
from bigg.devices.bench import Bench
from bigg.devices.drivers import Drivers


def open_bench(
    config: Config, streams_root: Path, *, seed: int | None = None, start_s: float = 0.0
) -> Bench:
    """Return the configured bench, connected and parked. It parks again when the process ends.

    Runs record their fast streams under `streams_root`. `seed` (default: a new one) and
    `start_s`, the time at which the simulation begins, matter only to the twin.
    """
    check_bench(config)
    if config.bench != "twin":
        raise InputError(f'bench = "{config.bench}" is not available.')
    bench = _twin(config, streams_root, secrets.randbelow(2**31) if seed is None else seed, start_s)
    bench.connect()
    bench.guard.park()
    _park_at_exit(bench)
    return bench


def _twin(config: Config, streams_root: Path, seed: int, start_s: float) -> Bench:
    from bigg.devices.twin.apparatus import Apparatus
    from bigg.devices.twin.batch import BatchRunner
    from bigg.devices.twin.emulators import Rack

    clock = VirtualClock(start_s)
    apparatus = Apparatus(config, seed, start_s)
    rack = Rack(apparatus, clock)
    drivers = Drivers(config, rack.resource_manager(), clock)
    runner = BatchRunner(apparatus, drivers, rack.dac_step_V)
    clock.advance = runner.advance
    bench = Bench(config, clock, drivers, runner, streams_root, seed)
    bench.simulation = rack
    return bench


def _park_at_exit(bench: Bench) -> None:
    def close() -> None:
        try:
            bench.close()
        except BiggError as error:
            print(
                f"bigg: the bench may not be safe; it could not be parked: {error}", file=sys.stderr
            )

    def terminate(number: int, frame: FrameType | None) -> None:
        close()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.kill(os.getpid(), signal.SIGTERM)

    atexit.register(close)
    bench.cleanup.callback(atexit.unregister, close)
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, terminate)
        bench.cleanup.callback(_restore_sigterm, terminate)


def _restore_sigterm(ours: object) -> None:
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) is ours:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
