"""Emulators of the instruments, as strict as their models, around one simulated apparatus."""

from random import Random

from pyvisa import ResourceManager

from bigg.core.clock import Clock
from bigg.core.config.twin import ScheduledFault
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.base import box_of
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.emulators import ah2700, elcomat, esp301, keysight3458, keysight33500, tpg26x
from bigg.devices.twin.emulators.backend import InProcess
from bigg.devices.twin.emulators.base import Emulator
from bigg.devices.twin.emulators.keysight34970 import DAC_STEP_V, Mainframe
from bigg.devices.twin.emulators.wiring import Wiring

_BY_HAND = ("autocollimator", "voltmeter1", "voltmeter2", "carousel", "gauge")
_SHARE_BY_HAND = 0.1


class Rack:
    """All emulators, under the drivers' names.

    They start as after power-on with the electrodes grounded, or as `twin.start_state` draws.
    """

    def __init__(self, world: Apparatus, clock: Clock) -> None:
        config = world.config
        self.world = world
        self._clock = clock
        self.wiring = wiring = Wiring(world, clock)
        self.breaches = wiring.breaches
        """Each breach of an interlock so far, as a sentence."""
        self.struck: list[tuple[float, ScheduledFault]] = []
        """When each of `twin.faults` really began."""
        self.dac_step_V = DAC_STEP_V * config.twin.noise

        self.autocollimator = elcomat.Autocollimator(wiring)
        self.dac = Mainframe(wiring, {config.dac.slot: "34907A"})
        self.generator1 = keysight33500.Generator(wiring, 0)
        self.generator2 = keysight33500.Generator(wiring, 1)
        self.voltmeter1 = keysight3458.Voltmeter(wiring, 0)
        self.voltmeter2 = keysight3458.Voltmeter(wiring, 1)
        self.bridge = ah2700.Bridge(wiring)
        self.relays = self.thermometers = Mainframe(
            wiring, {config.thermometers.slot: "34901A", config.relays.slot: "34903A"}
        )
        self.carousel = esp301.Carousel(wiring)
        self.gauge = tpg26x.Gauge(wiring)

        self.boxes: dict[str, Emulator] = {
            box_of(name): getattr(self, name) for name in INSTRUMENTS
        }
        """Each emulator once: relays and thermometers share a frame."""
        self.needing_a_hand: list[str] = []
        """The instruments that start with a setting which only a person can change."""
        if config.twin.start_state is not None:
            self._leave_used(Random(config.twin.start_state))

    def resource_manager(self) -> ResourceManager:
        """Return a way to them from this process, in which waiting for a reply moves the clock."""
        return ResourceManager(InProcess.of(self.boxes, self._clock))

    def _leave_used(self, random: Random) -> None:
        self.wiring.sync_needs_output |= random.random() < 0.5
        for emulator in self.boxes.values():
            emulator.leave_used(random)
        if self.world.config.twin.start_state_by_hand:
            self.needing_a_hand = [name for name in _BY_HAND if random.random() < _SHARE_BY_HAND]
        for name in self.needing_a_hand:
            self.boxes[name].leave_needing_a_hand()
        self.breaches.clear()  # Those were the last user's.
