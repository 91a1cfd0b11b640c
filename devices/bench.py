"""All the devices of one balance."""

from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from bigg.analysis.physics.masses import mass_model
from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.errors import Fault, InputError
from bigg.devices.drivers import INSTRUMENTS, Drivers, roles
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link import canonical
from bigg.devices.instruments.autocal import Autocal
from bigg.devices.instruments.bridge import Bridge
from bigg.devices.instruments.carousel import Carousel
from bigg.devices.instruments.electrodes import Electrodes, Generator, NoElectrodes, Relays
from bigg.devices.instruments.laboratory import Laboratory
from bigg.devices.instruments.loop_readings import Autocollimator, Dac, PhaseMeter, Voltmeter
from bigg.devices.instruments.sensors import Gauge, make_thermometers
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.instruments.switches import Switches
from bigg.devices.measurements.dwell import Dwell, Log
from bigg.devices.measurements.free_motion import FreeMotion
from bigg.devices.measurements.swings import Swings
from bigg.devices.runtime.device import Context, Task
from bigg.devices.runtime.fault_log import SENSORS, FaultLog, faults_of
from bigg.devices.runtime.jobs import Jobs
from bigg.devices.runtime.patience import PatientDriver
from bigg.devices.runtime.recorder import Recorder
from bigg.devices.runtime.runner import LOOP_INSTRUMENTS, Runner
from bigg.devices.safety.guard import Guard
from bigg.devices.watch.drive_watch import DriveWatch
from bigg.devices.watch.environment import Environment
from bigg.devices.watch.watch import Watch

_DETECTOR = frozenset({"detectors"})


class Bench(AbstractContextManager["Bench"]):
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
        self.faults = FaultLog(runner, clock)
        self.context = context = Context(config, clock, self.jobs, runner, self.faults)
        self.laboratory = own = Laboratory(context, name="laboratory")
        self._is_closed = False

        self.recorder = recorder = Recorder(context, streams_root, name="recorder")
        self.thermometers = make_thermometers(
            context, drivers.thermometers, name="thermometers", labels=_DETECTOR
        )
        self.gauge = Gauge(context, drivers.gauge, name="gauge", labels=_DETECTOR)
        self.environment = Environment(recorder, self.thermometers, self.gauge, own)
        self.watch = watch = Watch(recorder, self.environment)
        motor = self._patient(drivers.carousel, "position_deg", "move", "done")
        self.carousel = Carousel(context, motor, self.masses, name="carousel", labels={"motors"})
        self.phase = PhaseMeter(watch, name="phase")
        electrodes = self._add_drive() if config.has_drive else NoElectrodes()

        self.servo = servo = ServoLoop(electrodes, self.carousel, name="servo")
        self.autocollimator = Autocollimator(context, name="autocollimator", labels=_DETECTOR)
        if config.has_drive:
            self.voltmeter1 = Voltmeter(context, name="voltmeter1", labels=_DETECTOR)
            self.voltmeter2 = Voltmeter(context, name="voltmeter2", labels=_DETECTOR)
            self.swings = Swings(self.bridge, servo, self.carousel, self.autocal, name="swings")
        self.free_motion = FreeMotion(watch, name="free_motion")
        self.dwell = Dwell(watch, servo, self.carousel, name="dwell")
        self.switches = Switches(servo, self.phase, own, name="switches")
        self.log = Log(recorder, name="log")
        self.checks = Task(context, self._check_settings, name="checks")
        self.guard = Guard(servo, motor, own, self._set_up_again, name="guard")

        self.devices: dict[str, Any] = {}
        """The laboratory's own devices, by name. Each is an attribute too."""
        for name in config.devices:
            if hasattr(self, name):
                raise InputError(f"The bench has a {name} already; rename [devices.{name}].")
        with ExitStack() as stack:  # One that cannot be built must not leave the others open.
            stack.callback(own.close)
            own.build()
            self.cleanup.enter_context(stack.pop_all())
        self.devices |= {built.name: built.device for built in own}
        vars(self).update(self.devices)

    def _add_drive(self) -> Electrodes:
        """Add what a Cavendish-only bench lacks."""
        context, drivers = self.context, self.drivers
        relays = self._patient(drivers.relays, "closed", "verify")
        self.generator1, self.generator2 = generators = tuple(
            Generator(context, self._patient(each, "output", "set_output"), relays, name=each.name)
            for each in (drivers.generator1, drivers.generator2)
        )
        self.relays = Relays(context, relays, generators, drivers.bridge, name="relays")
        self.electrodes = electrodes = Electrodes(self.relays, name="electrodes")
        self.bridge = Bridge(self.watch, electrodes, name="bridge")
        self.dac = Dac(context, name="dac")
        self.autocal = Autocal(context, electrodes.on_since_s, name="autocal")
        self.drive_watch = DriveWatch(context, electrodes.on_since_s, electrodes.cut_drive)
        self.jobs.duties.append(self.drive_watch)
        # If their frame has lost its power, the relays have moved.
        frames = (address_of(self.config, name) or name for name in ("relays", "thermometers"))
        if len(set(map(canonical, frames))) == 1:
            self.environment.after_failure["thermometers"] = relays.verify
        return electrodes

    def _patient(self, driver: Any, *methods: str) -> Any:
        return PatientDriver(driver, self.context, *methods)

    @property
    def config(self) -> Config:
        return self.context.config

    def angle_deg(self, position: str) -> float:
        """Return the carousel's angle for "ccw", "cw" or "zero", where the torque vanishes."""
        return self.masses.angle_deg(position)

    def connect(self) -> None:
        """Open and set up every instrument, and find the channels of the laboratory's devices."""
        self.faults.raise_first(self._connect_each())
        self.environment.find_channels()

    def _connect_each(self) -> list[Fault]:
        def connect(driver: roles.Driver) -> None:
            self.identities[driver.name] = driver.connect()

        steps = [partial(connect, driver) for driver in self.slow_drivers]
        return faults_of([*steps, lambda: self.identities.update(self.runner.connect())])

    def _check_settings(self) -> None:
        """Read the settings back: a shell may have stood open for days before a run.

        The loop's own instruments need no such check, since it hears from them in every tick.
        """
        faults = faults_of(driver.verify for driver in self.slow_drivers)
        # A sensor's next reading mends it.
        if lasting := [fault for fault in faults if fault.source not in SENSORS]:
            raise Fault.of_all(lasting)

    def _set_up_again(self) -> None:
        """After a fault: set all up anew, and wait until the pendulum can be locked."""
        faults = self._connect_each()
        for fault in (each for each in faults if each.source in SENSORS):
            self.faults.begin_outage(fault)
        self.faults.raise_first([each for each in faults if each.source not in SENSORS])
        self.guard.make_safe()
        self.recorder.flush()  # Whatever waited for the disk.
        self.watch.note_backlog()
        if self.config.has_drive:
            self.servo.tame_wide_swing()
        self.watch.start_afresh()
        for source in [name for name in self.faults.outages if name in INSTRUMENTS]:
            if source not in SENSORS:  # A sensor's outage ends with its next reading.
                del self.faults.outages[source]  # The plan logs this recovery.
        self.watch.wait_for_equilibrium()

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
            self.guard.is_leaving = True
            self.guard.stop()
            self.jobs.close()
            try:
                self.guard.park()
            except Fault:  # The relays wait for the voltmeters, so a dead loop must be replaced.
                with suppress(Fault):
                    self.runner.connect()
                self.guard.park()

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        names = [name for name, part in vars(self).items() if hasattr(part, "describe")]
        return f"<{self.config.bench} bench: {', '.join(names)}>"
