"""From a voltmeter's burst of samples to a calibrated rms voltage and a phase."""

import math

import numpy as np
from numba import njit

from bigg.core.config import Config
from bigg.core.errors import InputError

BANDWIDTH_HZ = 36e3  # The 3458A's input filter on its 100 V range.

_DEAD = 1e-3  # Of the bias. Such a voltage pulls with a millionth of its torque.


def bandwidth_factor(config: Config, channel: int) -> float:
    """Return the measured calibration of voltmeter `channel` (0 or 1), or else the nominal one."""
    measured = (config.voltmeter1, config.voltmeter2)[channel].calibration
    return measured or math.hypot(1, config.actuator.frequency / BANDWIDTH_HZ)


def at_frequency(config: Config, frequency_Hz: float) -> Config:
    """Return `config` for a drive at another frequency, with its voltmeters' factors moved there.

    A measured `calibration` is taken as the roll-off of a first-order filter, as the nominal one
    is. All that then remains of a voltage's error grows as the square of the frequency, so one
    extrapolation to zero removes it, and nothing is corrected twice.
    """
    square = (frequency_Hz / config.actuator.frequency) ** 2
    update: dict[str, object] = {
        "actuator": config.actuator.model_copy(update={"frequency": frequency_Hz})
    }
    for name in ("voltmeter1", "voltmeter2"):
        meter = getattr(config, name)
        if meter.calibration is not None and square != 1:
            power = 1 + (meter.calibration**2 - 1) * square
            if not 0.9**2 < power < 1.1**2:
                raise InputError(
                    f"{name}.calibration = {meter.calibration:g} would be over 10 % from 1 at "
                    f"{frequency_Hz:g} Hz; choose a frequency nearer to actuator.frequency."
                )
            update[name] = meter.model_copy(update={"calibration": math.sqrt(power)})
    return config.model_copy(update=update)


def measure_burst(samples_V: np.ndarray, config: Config, channel: int) -> tuple[float, float]:
    """Return the rms voltage, corrected for aperture and bandwidth, and its phase at the trigger.

    The frequency is fitted, in cycles for each sample. Interval and aperture come from the same
    clock, so its error drops out of the aperture's sinc too.
    """
    burst = config.burst
    nominal = 2 * math.pi * config.actuator.frequency * burst.interval
    amplitude_V, phase_rad, step_rad = fit_sine(samples_V, nominal, _DEAD * config.actuator.bias)
    if math.isnan(step_rad):  # The drive is off, or lost in the noise.
        step_rad = nominal
    half_aperture_rad = step_rad * burst.aperture / burst.interval / 2
    gain = math.sin(half_aperture_rad) / half_aperture_rad / bandwidth_factor(config, channel)
    return amplitude_V / math.sqrt(2) / gain, phase_rad - half_aperture_rad


def phase_difference_rad(phase1_rad: float, phase2_rad: float) -> float:
    """Return α, by which V2 leads V1, within ±π."""
    return math.remainder(phase2_rad - phase1_rad, 2 * math.pi)


def fit_sine(y: np.ndarray, step_rad: float, dead_V: float = 0.0) -> tuple[float, float, float]:
    """Fit y[i] = c + A sin(step × i + phase), and return A, phase and step.

    This is the four-parameter fit of IEEE 1057, and `step_rad` its first guess. If it does not
    converge from there, it starts again from the strongest line within 5 % of the guess. If it
    fails again, the step is NaN, and A and the phase are those of the first attempt. Samples that
    span no more than `dead_V` are not worth the second.
    """
    *found, has_converged = _refine_sine(y, step_rad)
    if not has_converged and np.ptp(y) > dead_V:
        size = 4 * len(y)
        steps_rad = np.arange(size // 2 + 1) * (2 * math.pi / size)
        is_near = np.abs(steps_rad - step_rad) <= 0.05 * step_rad
        strongest = np.argmax(np.abs(np.fft.rfft(y - y.mean(), size)) * is_near)
        *again, has_converged = _refine_sine(y, steps_rad[strongest])
        has_converged &= bool(strongest)
        found = again if has_converged else found
    return found[0], found[1], found[2] if has_converged else math.nan


@njit(cache=True, nogil=True, error_model="numpy")
def _refine_sine(y: np.ndarray, step_rad: float) -> tuple[float, float, float, bool]:
    """Return A, phase and step, and whether they converged on a sine above the noise."""
    has_converged = False
    n = y.size
    middle = (n - 1) / 2
    a = b = 0.0
    for _ in range(8):
        # About the middle, 1, cos and t sin are even and sin and t cos odd, so that the normal
        # equations fall into small blocks, and one pass over half of the burst fills them.
        cc = ss = c1 = tcs = ttcc = ttss = ts1 = yc = ys = y1 = ytc = yts = yy = 0.0
        first = n // 2
        cos, sin = math.cos(step_rad * (first - middle)), math.sin(step_rad * (first - middle))
        turn_cos, turn_sin = math.cos(step_rad), math.sin(step_rad)
        for i in range(first, n):
            t = i - middle
            w = 1.0 if t else 0.5
            even, odd = w * (y[i] + y[n - 1 - i]), y[i] - y[n - 1 - i]
            cc += 2 * w * cos * cos
            ss += 2 * sin * sin
            c1 += 2 * w * cos
            tcs += 2 * t * cos * sin
            ttcc += 2 * (t * cos) ** 2
            ttss += 2 * (t * sin) ** 2
            ts1 += 2 * t * sin
            yc += even * cos
            ys += odd * sin
            y1 += even
            ytc += odd * t * cos
            yts += even * t * sin
            yy += w * (y[i] ** 2 + y[n - 1 - i] ** 2)
            cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
        determinant = cc * n - c1 * c1
        a, c, b = (yc * n - y1 * c1) / determinant, (y1 * cc - yc * c1) / determinant, ys / ss
        power = a * a * cc + b * b * ss
        if not power > yy - a * yc - b * ys - c * y1:  # More residual than sine.
            break
        # One Gauss-Newton step along d = t (b cos − a sin), less what a, b and c can absorb.
        along = b * (ytc - b * tcs) - a * (yts - a * tcs - c * ts1)
        even_part = (tcs * tcs * n - 2 * tcs * ts1 * c1 + ts1 * ts1 * cc) / determinant
        change = along / (b * b * (ttcc - tcs * tcs / ss) + a * a * (ttss - even_part))
        if not abs(change) * n > 1e-6:  # What is left costs 4e-14 in amplitude.
            has_converged = math.isfinite(change)
            break
        step_rad += change
    return math.hypot(a, b), math.atan2(a, b) - step_rad * middle, step_rad, has_converged
