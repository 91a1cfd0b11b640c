"""How the gain of a 3458A's 100 V range follows its temperature, by its specifications."""

import numpy as np

_AT_START_K = 309.15  # Inside the meter, where it was last calibrated.
_PER_K = 2e-6
_PER_K_AFTER_AUTOCAL = 0.15e-6


class VoltmeterDrift:
    """One voltmeter, which warms at a steady rate."""

    def __init__(self, warming_K_s: float) -> None:
        self._warming_K_s = warming_K_s
        self.is_warming = bool(warming_K_s)
        self._calibrated_s = 0.0

    def temperature_K(self, time_s: float) -> float:
        return _AT_START_K + self._warming_K_s * time_s

    @property
    def calibrated_K(self) -> float:
        return self.temperature_K(self._calibrated_s)

    def autocalibrate(self, time_s: float) -> None:
        self._calibrated_s = time_s

    def gain(self, time_s: float | np.ndarray) -> float | np.ndarray:
        """Return the reading over what it would be at the first temperature."""
        until_K = self._warming_K_s * self._calibrated_s
        since_K = self._warming_K_s * (time_s - self._calibrated_s)
        return 1 + _PER_K_AFTER_AUTOCAL * until_K + _PER_K * since_K
