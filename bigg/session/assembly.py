"""Putting a bench together from the configuration."""

import atexit
import logging
import secrets
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import FrameType
from typing import Any

from bigg.core.clock import Clock, RealClock, VirtualClock
from bigg.core.config import Config
from bigg.core.config.instruments import Device
from bigg.core.errors import BiggError, Fault, InputError
from bigg.core.rules import check_bench, check_stated
from bigg.devices.bench import Bench
from bigg.devices.drivers import Drivers
from bigg.devices.drivers.link import open_visa
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.live import LiveRunner
from bigg.devices.runtime.fault_log import VOLTMETERS
from bigg.devices.safety.inspection import Finding, inspect, inspect_devices
from bigg.session.ownership import owning
from bigg.session.preflight import host_doubts

_log = logging.getLogger("bigg")


def open_bench(
    config: Config, streams_root: Path, *, seed: int | None = None, start_s: float = 0.0
) -> Bench:
    """Return the configured bench, connected and parked. It parks again when the process ends.

    Runs record their fast streams under `streams_root`. `seed` (default: a new one) and
    `start_s`, the time at which the simulation begins, matter only to the twin.
    """
    check_bench(config)
    with ExitStack() as stack:
        if config.bench == "twin":
            seed = secrets.randbelow(2**31) if seed is None else seed
            bench = _twin(config, streams_root, seed, start_s)
        else:
            bench = _wired(config, streams_root, stack)
        bench.cleanup.enter_context(stack.pop_all())
    try:
        _park_at_exit(bench)
        bench.connect()
        bench.guard.park()
    except BaseException:
        with suppress(BiggError):  # The first error says more.
            bench.close()
        raise
    return bench


@contextmanager
def stand_in_bench(config: Config) -> Iterator[Bench]:
    """Yield a twin with these settings that is never connected, on which plans can be listed.

    A plain signal stands for each of `[devices]`, so that no factory opens an instrument.
    """
    signals = {name: Device(factory="ophyd:Signal") for name in config.devices}
    bench = _twin(config.model_copy(update={"bench": "twin", "devices": signals}), Path(), 0, 0.0)
    with closing(bench.jobs):
        yield bench


def inspect_bench(config: Config) -> list[Finding]:
    """Make the passive checks: try every instrument once, and let go of it again."""
    if config.bench == "twin":
        from bigg.devices.twin.lab_devices import attach
        from bigg.devices.twin.serving.server import open_rack

        time = VirtualClock()
        rack: Any = open_rack(config, time)
        own = inspect_devices(config, lambda device: attach([device], rack.world, time))
        return inspect(config, rack.resource_manager(), time) + own
    with ExitStack() as stack:
        stack.enter_context(owning(config))
        own = inspect_devices(config)
        return _inspect(config, _clock(config, stack)) + own


def _twin(config: Config, streams_root: Path, seed: int, start_s: float) -> Bench:
    from bigg.devices.twin.apparatus import Apparatus
    from bigg.devices.twin.batch import BatchRunner
    from bigg.devices.twin.emulators import Rack
    from bigg.devices.twin.faults import FaultInjector
    from bigg.devices.twin.lab_devices import attach

    clock = VirtualClock(start_s)
    apparatus = Apparatus(config, seed, start_s)
    rack = Rack(apparatus, clock)
    drivers = Drivers(config, rack.resource_manager(), clock)
    runner = BatchRunner(apparatus, drivers, rack.dac_step_V)
    faults = FaultInjector(apparatus, rack, runner)
    clock.advance = runner.advance
    bench = Bench(config, clock, drivers, runner, streams_root, seed)
    bench.simulation = rack
    bench.drive_watch.calm_until_s = faults.calm_until_s
    bench.bridge.read_on = rack.bridge.read_on
    attach(bench.devices.values(), apparatus, clock)
    return bench


def _wired(config: Config, streams_root: Path, stack: ExitStack) -> Bench:
    """Return the emulated or the real bench, once it is ours and has passed the passive checks."""
    loop_locks = stack.enter_context(owning(config))
    try:
        clock = _clock(config, stack)
        # Its process loads while the checks are made.
        runner = stack.enter_context(closing(LiveRunner(config, clock, loop_locks)))
        if failed := [finding for finding in _inspect(config, clock) if finding.problem]:
            raise InputError(
                f"The {config.bench} bench cannot be used until this is mended:"
                + "".join(f"\n  {finding.name}: {finding.problem}" for finding in failed)
            )
        for doubt in host_doubts(config) if config.bench == "hardware" else ():
            _log.warning("Warning: %s", doubt)
        drivers = Drivers(config, open_visa(config.visa_library), clock)
        return Bench(config, clock, drivers, runner, streams_root)
    except BiggError:
        inspect_devices(config)  # This parks what a killed process may have left on.
        raise


def _clock(config: Config, stack: ExitStack) -> Clock:
    if config.bench != "emulated" or not config.clock:
        return RealClock()
    try:
        return stack.enter_context(closing(RemoteClock(config.clock)))
    except Fault as fault:
        raise InputError(f"The emulated bench cannot be used: {fault}") from None


def _inspect(config: Config, clock: Clock) -> list[Finding]:
    """What a laboratory has left unstated is among the findings, so that one list says it all."""
    findings = inspect(config, open_visa(config.visa_library), clock)
    try:
        check_stated(config)
    except InputError as error:
        findings.append(Finding("configuration", problem=str(error)))
    if config.bench != "hardware":
        return findings
    if not any(finding.problem for finding in findings):
        refusal = 'is an emulator, not hardware; set bench = "emulated"'
        findings = [
            replace(finding, problem=refusal) if "EMULATED" in (finding.identity or "") else finding
            for finding in findings
        ]
    return [_with_terminals_stated(config, finding) for finding in findings]


def _with_terminals_stated(config: Config, finding: Finding) -> Finding:
    """Only the laboratory knows which terminals of a 3458A are wired."""
    if finding.problem or finding.name not in VOLTMETERS:
        return finding
    settings = getattr(config, finding.name)
    if settings.terminals or settings.driver:
        return finding
    return replace(
        finding,
        problem=f'set {finding.name}.terminals to "front" or "rear", as it is wired; on the wrong '
        "ones it would read zero, and the relays would switch while live",
    )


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
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    atexit.register(close)
    bench.cleanup.callback(atexit.unregister, close)
    _replace_handlers(signal.SIG_DFL, terminate)
    bench.cleanup.callback(_replace_handlers, terminate, signal.SIG_DFL)


def _replace_handlers(old: Any, new: Any) -> None:
    """Those of the signals that end a process: a `kill`, a closed terminal, and Ctrl-Break."""
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            if (number := getattr(signal, name, None)) and signal.getsignal(number) is old:
                signal.signal(number, new)
