"""Emulators of the instruments, as strict as their models, around one simulated apparatus."""

from typing import TYPE_CHECKING

from pyvisa import ResourceManager

from bigg.core.clock import Clock
from bigg.devices.twin.emulators import ah2700, elcomat, esp301, keysight3458, keysight33500, tpg26x
from bigg.devices.twin.emulators.backend import InProcess
from bigg.devices.twin.emulators.base import Emulator, Trouble
from bigg.devices.twin.emulators.keysight34970 import DAC_STEP_V, Mainframe
from bigg.devices.twin.emulators.wiring import Wiring
from bigg.devices.twin.world import World

if TYPE_CHECKING:
    from bigg.devices.twin.faults import FaultInjector

__all__ = ["Emulator", "Rack", "Trouble"]


class Rack:
    """All emulators, as after power-on with the electrodes grounded. Names are the drivers'."""

    faults: "FaultInjector"
    """The configured faults, once whoever assembles the bench has set them up."""

    def __init__(self, world: World, clock: Clock) -> None:
        config = world.config
        self.world = world
        self._clock = clock
        wiring = Wiring(world, clock)
        self.breaches = wiring.breaches
        """Each breach of an interlock so far, as a sentence."""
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
            "autocollimator": self.autocollimator,
            "dac": self.dac,
            "generator1": self.generator1,
            "generator2": self.generator2,
            "voltmeter1": self.voltmeter1,
            "voltmeter2": self.voltmeter2,
            "bridge": self.bridge,
            "frame": self.relays,
            "carousel": self.carousel,
            "gauge": self.gauge,
        }
        """Each emulator once: relays and thermometers share a frame."""

    def resource_manager(self) -> ResourceManager:
        """Return a way to them from this process, in which waiting for a reply moves the clock."""
        return ResourceManager(InProcess.of(self.boxes, self._clock))
