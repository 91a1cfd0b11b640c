"""The voltmeters' factors at another frequency of the drive."""

import math

import numpy as np
import pytest

from bigg import load_config
from bigg.analysis.fits.bursts import at_frequency, measure_burst
from bigg.core.errors import InputError


@pytest.mark.parametrize("frequency_Hz", [500.0, 1000.0, 3000.0])
def test_nominal_and_measured_factors_follow_their_filters(frequency_Hz):
    config = load_config(settings={"voltmeter2.calibration": math.hypot(1, 1000 / 30e3)})
    sine = np.sin(2 * np.pi * frequency_Hz * 160e-6 * np.arange(1250) + 0.3)
    for channel, corner_Hz in enumerate((36e3, 30e3)):
        gain = np.sinc(frequency_Hz * 100e-6) / abs(1 + 1j * frequency_Hz / corner_Hz)
        samples_V = 30 * math.sqrt(2) * gain * sine
        rms_V, _ = measure_burst(samples_V, at_frequency(config, frequency_Hz), channel)
        assert rms_V == pytest.approx(30, rel=1e-9)


def test_a_calibration_that_is_no_roll_off_is_not_stretched():
    with pytest.raises(InputError, match=r"voltmeter1\.calibration"):
        at_frequency(load_config(settings={"voltmeter1.calibration": 0.95}), 3000)
