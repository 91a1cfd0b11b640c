"""What the emulators may know of the simulated apparatus, and do to it."""

from typing import Protocol

import numpy as np

from bigg.core.config import Config


class World(Protocol):
    """Channels count from 0. Readings carry their noise; emulators add only their own rounding."""

    config: Config
    time_s: float
    """The moment up to which the apparatus has been simulated."""

    def set_dac(self, channel: int, volts_V: float) -> None: ...

    def set_frequency(self, channel: int, frequency_Hz: float) -> None: ...

    def set_generator(self, channel: int, rest_V: float, slope: float, phase_rad: float) -> None:
        """The generator now gives `rest_V + slope × DAC volts`, rms; both are 0 when it is off."""

    def drive_V(self, channel: int) -> float:
        """Return the true rms voltage after a transformer, where its voltmeter sits."""

    def set_contacts(self, closed: frozenset[str]) -> None:
        """These of `bigg.devices.drivers.CONTACTS` are now closed."""

    def set_bridge(self, volts_V: float) -> None:
        """Set the rms voltage on the bridge's high terminal."""

    def move_carousel(self, target_deg: float, speed_deg_s: float) -> None: ...

    def stop_carousel(self) -> None: ...

    def carousel_deg(self) -> float: ...

    def carousel_moving(self) -> bool: ...

    def capacitance_F(self) -> float:
        """Return the reading that the bridge would reply now, integration and delay included."""

    def burst_V(
        self, channel: int, samples: int, interval_s: float, aperture_s: float
    ) -> np.ndarray:
        """Return what a voltmeter on its 100 V range samples from the next trigger on."""

    def voltmeter_temperature_K(self, channel: int) -> float:
        """Return the temperature inside a voltmeter."""

    def autocalibrate(self, channel: int) -> None:
        """A voltmeter has taken out what its temperature did to its gain."""

    def temperatures_K(self) -> tuple[float, float, float]:
        """Return those of the disc, the carousel and the room."""

    def pressure_Pa(self) -> float: ...

    def reading_rad(self) -> float:
        """Return φ as the autocollimator read it in its latest frame; NaN without a beam."""
