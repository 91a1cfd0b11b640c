"""Surveys that come before a campaign: where the extrema lie, and how noisy the pendulum is."""

from functools import partial
from typing import Any

import bluesky.plan_stubs as bps
import numpy as np
import pandas as pd
from bluesky.utils import MsgGenerator, plan

from bigg.analysis.fits.extremum import fit_extremum_deg
from bigg.analysis.reduction.signal import Estimate
from bigg.core.errors import BiggError, InputError
from bigg.core.units import parse_duration_s
from bigg.devices.bench import Bench
from bigg.devices.measurements.survey import FreeSpectrum, HeldTorque
from bigg.plans import stubs
from bigg.plans.support.messages import act, log, read
from bigg.plans.support.recording import recorded
from bigg.plans.support.retry import persist


@plan
def find_extrema(
    bench: Bench, span_deg: float = 6.0, points: int = 7, average: str | float = "10min"
) -> MsgGenerator[dict[str, Estimate]]:
    """Scan the carousel across both configured extrema with the servo locked, and fit their angles.

    Each scan goes out and back over `points` angles within `span_deg`. At each it waits
    schedule.settle, and averages the torque for `average`. Return the angles in degrees by
    position; they are also in the run's `log`.
    """
    average_s, limit_deg = parse_duration_s(average), bench.config.carousel.limit
    farthest_deg = max(abs(bench.angle_deg(each)) for each in ("ccw", "cw"))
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
    held = HeldTorque(bench, average_s, name="held")
    outward_deg = np.linspace(-span_deg / 2, span_deg / 2, int(points))

    def visit(angle_deg: float) -> MsgGenerator[None]:
        yield from stubs.recapture(bench)
        yield from act(bench.carousel, angle_deg)
        yield from act(held)

    def scan(position: str) -> MsgGenerator[Estimate | None]:
        angles_deg = bench.angle_deg(position) + np.r_[outward_deg, outward_deg[::-1]]
        yield from persist(bench, partial(visit, angles_deg[0]))  # The long move settles twice.
        signals, rows = (bench.carousel.angle, bench.recorder.time, held.torque), []
        for angle_deg in angles_deg:
            yield from bps.checkpoint()
            yield from persist(bench, partial(visit, float(angle_deg)))
            rows.append((yield from _save(*signals)))
        if rows[0] is None:  # The plan is only being listed.
            return Estimate(bench.angle_deg(position), 0.0)
        found_deg, time_s, torque_Nm = np.array(rows).T
        return fit_extremum_deg(found_deg, time_s, torque_Nm * (1 if position == "ccw" else -1))

    def body() -> MsgGenerator[dict[str, Estimate]]:
        yield from persist(bench, partial(stubs.lock_servo, bench))
        found = {}
        for position in ("ccw", "cw"):
            if (angle := (yield from scan(position))) is None:
                raise BiggError(
                    f"The scan shows no clear {position} extremum within {span_deg / 2:g} degrees "
                    f"of {bench.angle_deg(position):g}; its points are saved. Widen span_deg."
                )
            message = f"masses.angle_{position} = {angle.value:.4f} ± {angle.u:.4f} degrees"
            yield from log(bench, "result", "find_extrema", message)
            found[position] = angle
        return found

    arguments = {"span_deg": span_deg, "points": points, "average": average_s}
    return (yield from recorded(bench, "find_extrema", arguments, body))


@plan
def noise_spectrum(
    bench: Bench, duration: str | float = "8h", segment: str | float = "1h"
) -> MsgGenerator[pd.DataFrame]:
    """Bring the pendulum to rest at zero torque, let it go, and take its open-loop spectra.

    Each `segment` gives a row of `primary`. Return their mean in power: frequency_Hz,
    angle_rad_rtHz and torque_Nm_rtHz, one-sided. The run also holds every frame.
    """
    duration_s, segment_s = parse_duration_s(duration), parse_duration_s(segment)
    if not 2 * bench.config.period_s <= segment_s <= min(duration_s, 86400):
        raise InputError(
            f"A segment of {segment_s:g} s must last at least two periods "
            f"({2 * bench.config.period_s:.0f} s), and neither over a day nor over the duration "
            f"of {duration_s:g} s."
        )
    spectrum = FreeSpectrum(bench, segment_s, name="spectrum")

    def record() -> MsgGenerator[None]:
        yield from stubs.move_masses(bench, "zero")
        yield from stubs.release(bench)
        yield from act(spectrum)

    def body() -> MsgGenerator[pd.DataFrame]:
        yield from persist(bench, partial(stubs.move_masses, bench, "zero"))
        yield from persist(bench, partial(stubs.lock_servo, bench))
        yield from bps.sleep(bench.config.schedule.settle)
        segments, power = round(duration_s / segment_s), np.zeros((3, 1))
        for _ in range(segments):
            yield from bps.checkpoint()
            yield from persist(bench, record)
            if row := (yield from _save(spectrum.frequency, spectrum.angle, spectrum.torque)):
                power = power + np.square(row) / segments
        columns = ["frequency_Hz", "angle_rad_rtHz", "torque_Nm_rtHz"]
        return pd.DataFrame(np.sqrt(power).T, columns=columns)

    arguments = {"duration": duration_s, "segment": segment_s}
    return (yield from recorded(bench, "noise_spectrum", arguments, body))


def _save(*signals: Any) -> MsgGenerator[list[Any] | None]:
    """Add a row to `primary`, and return its values; None when the plan is only being listed."""
    yield from bps.create("primary")
    values = []
    for signal in signals:
        values.append((yield from read(signal)))
    yield from bps.save()
    return None if values[0] is None else values
