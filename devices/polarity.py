"""The wiring test: a small voltage on each electrode must pull the pendulum its own way."""

import math
from collections.abc import Iterator

import numpy as np

from bigg.analysis.fits.sines import fit_oscillation
from bigg.core.errors import Fault
from bigg.devices.bench import Bench
from bigg.devices.safety.inspection import Finding
from bigg.servo import Command

_SHARE_OF_BIAS = 1 / 3
_SHARE_OF_RANGE = 1 / 20  # The largest turn. Its three steps may start a swing of four times that.
_VOLTAGE_TOLERANCE = 0.15


def try_wiring(bench: Bench) -> list[Finding]:
    """Watch the pendulum for a period with no voltage, and one for each electrode. Then park."""
    if not bench.config.has_drive:
        return [Finding("wiring", reading="this bench has no electrodes")]
    findings: list[Finding] = []

    def job() -> None:
        try:
            findings.extend(_try_electrodes(bench, _SHARE_OF_BIAS * bench.config.actuator.bias))
        finally:
            bench.guard.park()

    bench.jobs.submit(findings, job).wait()
    return findings


def check_wiring(bench: Bench) -> None:
    """Make the test with up to the whole bias, inside a job, and raise `Fault` if it fails."""
    for finding in _try_electrodes(bench, bench.config.actuator.bias):
        if finding.problem:
            raise Fault(finding.name, finding.problem, "wiring")


def _try_electrodes(bench: Bench, highest_V: float) -> Iterator[Finding]:
    config, loop = bench.config, bench.context.loop
    pull_Nm = _SHARE_OF_RANGE * config.autocollimator.range * loop.stiffness_Nm_rad
    strongest_F_rad = max(-config.actuator.k13, config.actuator.k23)
    test_V = min(highest_V, math.sqrt(2 * pull_Nm / strongest_F_rad))
    bench.electrodes.join("drive")
    rest_rad, _ = _watch(bench, 0.0, 0.0)
    for electrode, wanted_V in ((1, (test_V, 0.0)), (2, (0.0, test_V))):
        centre_rad, found_V = _watch(bench, *wanted_V)
        yield _judge(bench, electrode, centre_rad - rest_rad, wanted_V, found_V)


def _watch(bench: Bench, v1_V: float, v2_V: float) -> tuple[float, list[float]]:
    """Return the centre of the swing under these voltages, and what the voltmeters read."""
    config = bench.config
    bench.servo.command(command=Command.MANUAL, manual1_V=v1_V, manual2_V=v2_V)
    ticks = bench.watch.wait(config.period_s)
    omega = 2 * math.pi * config.pendulum.frequency
    fit = fit_oscillation(ticks["time_s"], np.array(ticks["angle_rad"]), omega)
    return fit.centre, [float(np.nanmedian(ticks[column])) for column in ("v1_V", "v2_V")]


def _judge(
    bench: Bench, electrode: int, turn_rad: float, wanted_V: tuple[float, ...], found_V: list[float]
) -> Finding:
    actuator, test_V = bench.config.actuator, max(wanted_V)
    gradient = actuator.k12 + (actuator.k13 if electrode == 1 else actuator.k23)
    expected_rad = -gradient * test_V**2 / 2 / bench.context.loop.stiffness_Nm_rad
    way = "counter-clockwise" if turn_rad > 0 else "clockwise"
    reading = f"{test_V:.1f} V turns it {abs(turn_rad) * 1e6:.1f} µrad {way}"
    problem = None
    if not np.allclose(found_V, wanted_V, rtol=0, atol=_VOLTAGE_TOLERANCE * test_V):
        problem = (
            f"the voltmeters read {found_V[0]:.1f} and {found_V[1]:.1f} V, not {wanted_V[0]:.1f} "
            f"and {wanted_V[1]:.1f}; check their order, the DAC and actuator.transformer_ratio"
        )
    elif turn_rad / expected_rad < -0.25:
        problem = f"it pulls {way}; the electrodes are swapped, or the autocollimator is inverted"
    elif not 0.5 < turn_rad / expected_rad < 2:
        problem = (
            f"it turns {turn_rad * 1e6:+.1f} µrad, not about {expected_rad * 1e6:+.1f}; "
            "check its relay and cable, and the gradients in [actuator]"
        )
    return Finding(f"electrode {electrode}", reading=reading, problem=problem)
