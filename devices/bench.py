"""All the devices of one balance."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from bigg.analysis.physics.masses import mass_model
from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.errors import Fault, InputError
from bigg.devices.drivers import Drivers
from bigg.devices.instruments.bridge import Bridge
from bigg.devices.instruments.carousel import Carousel
from bigg.devices.instruments.environment import Gauge, Thermometers
from bigg.devices.instruments.lab_device import LabDevice
from bigg.devices.instruments.servo_loop import (
    Autocollimator,
    Dac,
    FreeMotion,
    ServoLoop,
    Voltmeter,
)
from bigg.devices.instruments.switching import Electrodes, Generator, Relays
from bigg.devices.measurements.dwell import Dwell, Log
from bigg.devices.measurements.environment import Environment
from bigg.devices.measurements.phase_meter import PhaseMeter
from bigg.devices.runtime.jobs import Jobs
from bigg.devices.runtime.recorder import Recorder
from bigg.devices.runtime.runner import LOOP_INSTRUMENTS, Runner
from bigg.devices.safety.checks import Checks
from bigg.devices.safety.guard import Guard
from bigg.devices.safety.watch import Watch


class Bench:
    """The devices, the same for twin, emulators and hardware. `bigg.Session` opens one."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        drivers: Drivers,
        runner: Runner,
        streams_root: Path,
        seed: int | None = None,
    ) -> None:
        self.config = config
        self.clock = clock
        self.drivers = drivers
        self.slow_drivers = [each for each in drivers if each.name not in LOOP_INSTRUMENTS]
        """Those that this process talks to. The others are the runner's."""
        self.runner = runner
        self.seed = seed
        self.masses = mass_model(config)
        self.identities: dict[str, str] = {}
        self.simulation: Any = None
        """On the twin, its rack of emulators. For tests and demonstrations; no plan looks here."""
        self.cleanup = ExitStack()
        """What else is to be let go of, after the bench is parked."""
        self.jobs = Jobs(clock)
        self.watch = Watch(self)
        self._is_closed = False

        self.servo = ServoLoop(self, name="servo")
        self.autocollimator = Autocollimator(self, name="autocollimator", labels={"detectors"})
        self.free_motion = FreeMotion(self, name="free_motion")
        self.dac = Dac(self, name="dac")
        self.generator1 = Generator(self, name="generator1")
        self.generator2 = Generator(self, name="generator2")
        self.voltmeter1 = Voltmeter(self, name="voltmeter1", labels={"detectors"})
        self.voltmeter2 = Voltmeter(self, name="voltmeter2", labels={"detectors"})
        self.phase = PhaseMeter(self, name="phase")
        self.bridge = Bridge(self, name="bridge")
        self.relays = Relays(self, name="relays")
        self.electrodes = Electrodes(self, name="electrodes")
        self.carousel = Carousel(self, name="carousel", labels={"motors"})
        self.thermometers = Thermometers(self, name="thermometers", labels={"detectors"})
        self.gauge = Gauge(self, name="gauge", labels={"detectors"})
        self.checks = Checks(self, name="checks")
        self.guard = Guard(self, name="guard")
        self.recorder = Recorder(self, streams_root, name="recorder")
        self.dwell = Dwell(self, name="dwell")
        self.log = Log(self, name="log")

        self.devices: dict[str, Any] = {}
        """The laboratory's own devices, by name. Each is an attribute too."""
        self.lab_devices: list[LabDevice] = []
        self.environment = Environment(self.lab_devices, self.watch.note)
        for name, settings in config.devices.items():
            if hasattr(self, name):
                raise InputError(f"The bench has a {name} already; rename [devices.{name}].")
            self.lab_devices.append(own := LabDevice(name, settings))
            self.cleanup.callback(own.close)
            self.devices[name] = own.device
            setattr(self, name, own.device)

    def angle_deg(self, position: str) -> float:
        """Return the carousel's angle for "ccw", "cw" or "zero", where the torque vanishes."""
        masses = self.masses
        angles = {
            "ccw": masses.angle_ccw_deg,
            "cw": masses.angle_cw_deg,
            "zero": masses.angle_zero_deg,
        }
        if position not in angles:
            raise InputError(f"There is no position {position!r}; choose ccw, cw or zero.")
        return angles[position]

    def connect(self) -> None:
        """Open and set up every instrument, again if need be."""
        for driver in self.slow_drivers:
            self.identities[driver.name] = driver.connect()
        self.identities |= self.runner.connect()
        if not self.environment.channels:
            self.environment.find_channels()

    def close(self) -> None:
        """Park, and let go of everything. Raises `Fault` if the bench could not be fully parked."""
        if self._is_closed:
            return
        self._is_closed = True
        with self.cleanup, ExitStack() as stack:
            for driver in self.slow_drivers:
                stack.callback(driver.close)
            stack.callback(self.runner.close)
            stack.callback(self.recorder.record, "")
            self.guard.interruptions += 1  # So that no plan takes a cancelled job for done.
            self.jobs.close()
            try:
                self.guard.park()
            except Fault:  # The relays wait for the voltmeters, so a dead loop must be replaced.
                with suppress(Fault):
                    self.runner.connect()
                self.guard.park()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        names = [name for name, part in vars(self).items() if hasattr(part, "describe")]
        return f"<{self.config.bench} bench: {', '.join(names)}>"
