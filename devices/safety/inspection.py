"""The passive checks: every instrument is set up and read once, and nothing moves.

Whoever makes them owns the bench, so any drive that they find was left by a killed process. They
switch it off, even if the bench is then refused.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from pyvisa import ResourceManager

from bigg.analysis.fits.bursts import measure_burst
from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.errors import BiggError, Fault
from bigg.devices.drivers import INSTRUMENTS, make_driver, missing_addresses, roles
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link import Bus, NoReply, canonical
from bigg.devices.drivers.link.transcript import Transcript
from bigg.devices.instruments.lab_device import LabDevice
from bigg.devices.runtime.runner import LOOP_INSTRUMENTS
from bigg.servo.state import DAC_SPAN_V

# The loop's process and ours would take each other's replies, so the DAC is not among these.
_MAY_SHARE = {"relays", "thermometers"}


@dataclass(frozen=True)
class Finding:
    """What became of one check. It passed if `problem` is None."""

    name: str
    address: str | None = None
    identity: str | None = None
    reading: str | None = None
    problem: str | None = None


def inspect(config: Config, manager: ResourceManager | Transcript, clock: Clock) -> list[Finding]:
    """Try every instrument, whatever becomes of the others, and close each again."""
    findings = {
        name: Finding(name, problem=f"has no address; set {name}.address")
        for name in missing_addresses(config)
    }
    boxes: dict[str, list[str]] = defaultdict(list)
    for name in INSTRUMENTS:
        if config.is_fitted(name):  # A driver of the laboratory's own may need no address.
            adapter = getattr(config, name).adapter if config.bench == "hardware" else None
            boxes[canonical(adapter or address_of(config, name) or name)].append(name)

    def visit(names: list[str]) -> list[Finding]:
        if problem := _clash(config, names):
            return [Finding(name, address_of(config, name), problem=problem) for name in names]
        return [_try(name, config, Bus(manager, clock)) for name in names]

    # Side by side, so that ten dead instruments cost one time-out.
    with ThreadPoolExecutor(len(INSTRUMENTS)) as pool:
        each_box: Any = map if clock.simulated else pool.map
        for found in each_box(visit, boxes.values()):
            findings |= {finding.name: finding for finding in found}
    return [findings[name] for name in INSTRUMENTS if name in findings]


def inspect_devices(
    config: Config, attach: Callable[[Any], None] = lambda _: None
) -> list[Finding]:
    """Build, read and park each of [devices]. `attach` is first called with each."""
    findings = []
    for name, settings in config.devices.items():
        try:
            with closing(LabDevice(name, settings)) as own:
                attach(own.device)
                own.park()
                own.find_channels()
                readings = [f"{key} = {x:.6g}" for key, x in own.read_channels().items()]
            readings += [f"{key} is no number, and is left out" for key in own.left_out]
            readings += [f"parked at {settings.park!r}"] * (settings.park is not None)
            findings.append(Finding(name, None, settings.factory, ", ".join(readings)))
        except BiggError as error:
            problem = error.problem if isinstance(error, Fault) else str(error)
            findings.append(Finding(name, identity=settings.factory, problem=problem))
    return findings


def is_left_connected(findings: list[Finding]) -> bool:
    """Return whether an electrode is still joined to the drive or the bridge, as after a kill."""
    closed = " ".join(each.reading or "" for each in findings if each.name == "relays").split()
    return any(contact in roles.CONTACTS and "ground" not in contact for contact in closed)


def _clash(config: Config, names: list[str]) -> str | None:
    """Return why these instruments, at one address or behind one adapter, cannot share it."""
    addresses = {name: canonical(address_of(config, name) or "") for name in names}
    for address in addresses.values():
        sharing = [name for name in names if addresses[name] == address]
        if len(sharing) > 1 and not _MAY_SHARE.issuperset(sharing):
            return f"{' and '.join(sharing)} share an address; each needs its own"
    in_loop = [name for name in names if name in LOOP_INSTRUMENTS]
    if in_loop and in_loop != names:
        return (
            "a Prologix adapter serves one process, and the servo loop has its own; "
            f"put {' and '.join(in_loop)} behind another adapter"
        )
    return None


def _try(name: str, config: Config, bus: Bus) -> Finding:
    address, identity = address_of(config, name), None
    try:
        with closing(make_driver(name, config, bus)) as driver:
            identity = driver.connect()
            driver.verify()
            return Finding(name, address, identity, _read(name, driver, config))
    except BiggError as error:
        problem = error.problem if isinstance(error, Fault) else str(error)
    except Exception as error:  # A laboratory's own driver may raise anything.
        problem = f"its driver failed with {error!r}"
    return Finding(name, address, identity, problem=problem)


def _read(name: str, driver: Any, config: Config) -> str | None:
    match name:
        case "autocollimator":
            angle_rad = driver.read_rad()
            is_valid = angle_rad is not None and not math.isnan(angle_rad)
            return f"{angle_rad * 1e6:.1f} µrad" if is_valid else None
        case "dac":
            driver.write(-DAC_SPAN_V, -DAC_SPAN_V)
            return "set to zero amplitude"
        case "generator1" | "generator2":
            was_on = driver.output()
            driver.set_output(False)
            return "output was left on, and is now off" if was_on else "output off"
        case "voltmeter1" | "voltmeter2":
            return _read_voltmeter(driver, config, int(name[-1]) - 1)
        case "relays":
            return " ".join(sorted(driver.closed())) or "all open"
        case "carousel":
            return f"{driver.position_deg():.3f}°"
        case "thermometers":
            return ", ".join(f"{value_K:.2f} K" for value_K in driver.read_K())
        case "gauge":
            return f"{driver.read_Pa():.2g} Pa"
    return None


def _read_voltmeter(meter: roles.Voltmeter, config: Config, channel: int) -> str:
    """A burst shows that Sync reaches its trigger, if Sync runs while the output is off."""
    remarks = []
    try:
        meter.arm()
        counts = meter.fetch()
    except NoReply:
        if not isinstance(meter, roles.SelfTriggered):
            raise
        meter.connect()
        meter.arm_without_sync()
        counts = meter.fetch()
        remarks.append("no Sync while the generator is off (--wiring tests it when on)")
    if isinstance(meter, roles.Autocalibrating):
        now_K, calibrated_K = meter.temperatures_K()
        remarks.append(f"{now_K - calibrated_K:+.1f} K since ACAL")
    rms_V, _ = measure_burst(counts * meter.scale_V, config, channel)
    return ", ".join([f"{rms_V:.3f} V", *remarks])
