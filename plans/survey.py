"""Surveys that come before a campaign: where the extrema lie, and how noisy the pendulum is."""

import bluesky.plan_stubs as bps
import numpy as np
import pandas as pd
from bluesky.utils import MsgGenerator

from bigg.analysis.fits.extremum import fit_extremum_deg
from bigg.analysis.reduction.signal import Estimate
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import SERVO
from bigg.core.schedule import block_s
from bigg.core.streams import ELSEWHERE
from bigg.core.units import parse_duration_s
from bigg.devices.bench import Bench
from bigg.devices.measurements.dwell import Stay
from bigg.devices.measurements.free_motion import FreeSpectrum
from bigg.plans import stubs
from bigg.plans.support.messages import act, announce, log
from bigg.plans.support.steps import retry, take_row
from bigg.plans.wrapper import procedure

_SIGNS = {"ccw": 1, "cw": -1}


@procedure
def find_extrema(
    bench: Bench, span_deg: float = 6.0, points: int = 7, average: str | float = "10min"
) -> MsgGenerator[dict[str, Estimate]]:
    """Scan the carousel across both configured extrema with the servo locked, and fit their angles.

    Return the angles in degrees by position; they are also in the run's `log`. Each point is a
    dwell, and the fit is to their calibrated torques, which `bigg.torques` gives.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    span_deg
        The width of each scan, which goes out and back.
    points
        Angles in each direction.
    average
        How long the torque is averaged at each, after schedule.settle.
    set, md
        Settings for this run alone, by their keys; and further metadata for the start document.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1, call_returns_result=True) as session:
    ...     found = session.RE(find_extrema(session.bench, points=5)).plan_result
    >>> round(found["ccw"].value)
    19
    """
    average_s, limit_deg = parse_duration_s(average), bench.config.carousel.limit
    farthest_deg = max(abs(bench.angle_deg(each)) for each in _SIGNS)
    if not 0 < span_deg <= 2 * (limit_deg - farthest_deg):
        raise InputError(
            f"A scan cannot span {span_deg} degrees; it must be positive, and stay within the "
            f"carousel's ±{limit_deg:g} around the extremum at {farthest_deg:g}."
        )
    if points not in range(5, 102) or average_s < 20 * bench.config.tick_s:
        raise InputError(
            "A scan takes 5 to 101 points, "
            f"each averaged for {20 * bench.config.tick_s:g} s or more."
        )
    config, outward_deg = bench.config, np.linspace(-span_deg / 2, span_deg / 2, int(points))

    def visit(angle_deg: float) -> MsgGenerator[None]:
        yield from announce(bench, f"measuring the torque at {angle_deg:.2f}°")
        stay_s = config.schedule.settle + average_s
        yield from act(bench.dwell, Stay(stay_s, ELSEWHERE, SERVO.name, angle_deg))

    def calibrate() -> MsgGenerator[None]:
        if config.analysis.gradients is None:
            yield from retry(bench, stubs.gradient_block, bench, 1)

    arguments = {"span_deg": span_deg, "points": points, "average": average_s}
    stays_s = 2 * (2 * points + 1) * (config.schedule.settle + average_s)
    blocks_s = 2 * block_s(config, (1, 1, 1)) if config.analysis.gradients is None else 0.0
    yield from bps.open_run({"plan_args": arguments, "duration_s": stays_s + blocks_s})
    yield from retry(bench, stubs.lock_servo, bench)
    yield from calibrate()
    for position in _SIGNS:
        angles_deg = bench.angle_deg(position) + np.r_[outward_deg, outward_deg[::-1]]
        yield from retry(bench, visit, angles_deg[0])  # The long move settles twice.
        for angle_deg in angles_deg:
            row = yield from take_row(bench, [bench.dwell], visit, float(angle_deg))
    yield from calibrate()
    if not row:  # The plan is only being listed.
        return {}
    yield from retry(bench, act, bench.recorder)
    table, found = bench.recorder.torques()[["carousel_deg", "time_s", "torque_Nm"]], {}
    for position, scan in zip(_SIGNS, np.split(table.to_numpy(float), 2), strict=True):
        scan = scan[np.isfinite(scan[:, 2])] * [1, 1, _SIGNS[position]]
        if angle := fit_extremum_deg(*scan.T):
            message = f"masses.angle_{position} = {angle.value:.4f} ± {angle.u:.4f} degrees"
            yield from log(bench, "result", "find_extrema", message)
            found[position] = angle
    if missing := [position for position in _SIGNS if position not in found]:
        raise BiggError(
            f"The scan shows no clear {missing[0]} extremum within {span_deg / 2:g} degrees "
            f"of {bench.angle_deg(missing[0]):g}; its points are saved. Widen span_deg."
        )
    return found


@procedure
def noise_spectrum(
    bench: Bench, duration: str | float = "8h", segment: str | float = "1h"
) -> MsgGenerator[pd.DataFrame]:
    """Bring the pendulum to rest at zero torque, let it go, and take its open-loop spectra.

    Return their mean in power, one-sided. The run also holds every frame.

    Parameters
    ----------
    bench
        The devices, as `Session.bench` or `bench` in the shell.
    duration
        Of all segments together: seconds, or text such as "8h".
    segment
        Of one spectrum, which is a row of `primary`.
    set, md
        Settings for this run alone, by their keys; and further metadata for the start document.

    Examples
    --------
    >>> from bigg import Session
    >>> with Session(seed=1, call_returns_result=True) as session:
    ...     found = session.RE(noise_spectrum(session.bench, "1h", "30min")).plan_result
    >>> list(found)
    ['frequency_Hz', 'angle_rad_rtHz', 'torque_Nm_rtHz']
    """
    duration_s, segment_s = parse_duration_s(duration), parse_duration_s(segment)
    if not 2 * bench.config.period_s <= segment_s <= min(duration_s, 86400):
        raise InputError(
            f"A segment of {segment_s:g} s must last at least two periods "
            f"({2 * bench.config.period_s:.0f} s), and neither over a day nor over the duration "
            f"of {duration_s:g} s."
        )
    spectrum = FreeSpectrum(bench.watch, segment_s, name="spectrum")

    def record() -> MsgGenerator[None]:
        yield from stubs.move_masses(bench, "zero")
        yield from stubs.release(bench)
        yield from act(spectrum)

    segments, power = round(duration_s / segment_s), np.zeros((3, 1))
    arguments = {"duration": duration_s, "segment": segment_s}
    whole_s = bench.config.schedule.settle + segments * segment_s
    yield from bps.open_run({"plan_args": arguments, "duration_s": whole_s})
    yield from announce(bench, "bringing the pendulum to rest")
    yield from retry(bench, stubs.move_masses, bench, "zero")
    yield from retry(bench, stubs.lock_servo, bench)
    yield from bps.sleep(bench.config.schedule.settle)
    signals = spectrum.frequency, spectrum.angle, spectrum.torque
    for number in range(1, segments + 1):
        yield from announce(bench, f"noise spectrum {number} of {segments}")
        if row := (yield from take_row(bench, signals, record)):
            power = power + np.square([row[signal.name] for signal in signals]) / segments
    columns = ["frequency_Hz", "angle_rad_rtHz", "torque_Nm_rtHz"]
    return pd.DataFrame(np.sqrt(power).T, columns=columns)
