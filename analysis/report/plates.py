"""Every figure that a result and its data allow, each with a name and a caption."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.crosscheck.findings import Crosscheck
from bigg.analysis.figures import bodies, motion, outcome, readings, spectra, style, systematics
from bigg.analysis.figures.torques import differences_figure, scan_figure
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.spans import FaultSpan
from bigg.analysis.result.result import Result
from bigg.analysis.trends.changes import changes_of
from bigg.analysis.trends.figure import trends_figure
from bigg.analysis.trends.row import KINDS, OF_GRAVITY, Row
from bigg.core.config import Config
from bigg.core.loop import configured_conditions, configured_loop
from bigg.core.methods import CAVENDISH, METHODS, SERVO
from bigg.servo.design import design

KEY = "A gap means that nothing was read. A fault is shaded, and a dotted line marks a move."
_MOST_CHANNELS = 24  # More would take too long to draw, or to read.
_CHANNELS_IN_A_FIGURE = 4  # So that it takes under half a page.


@dataclass(frozen=True)
class Plate:
    name: str
    """Fit for a file's name."""
    title: str
    caption: str
    figure: Figure

    def save(self, file: Path | IO[bytes], **options: Any) -> None:
        """Save the figure, with the `options` of `Figure.savefig`."""
        # Left to `savefig`, the layout would cost one more drawing of the whole, each time.
        if layout := self.figure.get_layout_engine():
            layout.execute(self.figure)
            self.figure.set_layout_engine(None)
        self.figure.savefig(file, **options)


def result_plates(result: Result, rows: Sequence[Row]) -> list[Plate]:
    """Return the figures of the result itself, and the trends of its campaigns' `rows`."""
    plates = list(_own_plates(result))
    for plate in plates:
        style.stamp(plate.figure, result.uids, result.simulated, result.blinded)
    return plates + _trends_plates(rows)


def _trends_plates(rows: Sequence[Row]) -> list[Plate]:
    """Return the apparatus against the date, if the campaigns have dates, with what changed."""
    if len(rows) < 2 or any(math.isnan(row.start_s) for row in rows):
        return []
    rows = sorted((row.without(OF_GRAVITY) for row in rows), key=lambda row: row.start_s)
    marks = sorted({mark for row in rows for mark in row.marks if not math.isnan(mark.time_s)})
    changes = changes_of(rows, marks)
    names = [name for name in KINDS if any(name in row.figures for row in rows)]
    caption = " ".join(map(str, changes)) or "Nothing stepped or drifted beyond its uncertainty."
    return [Plate("trends", "Trends", caption, trends_figure(rows, names, changes, marks))]


def crosscheck_plate(found: Crosscheck) -> Plate:
    caption = (
        "Every point should lie at 0, within its standard uncertainty. Below is ΔN in slices of "
        "the time since the move, less the reported ΔN."
    )
    return Plate("crosscheck", "Cross-checks", caption, found.plot())


def torques_plate(run: RunData, torques: pd.DataFrame) -> Plate:
    caption = "Each point is a dwell. The torque includes the strip's zero, which drifts."
    figure = style.stamp(scan_figure(torques), [run.uid], not run.is_real, torques.attrs["blinded"])
    return Plate("torques", "The torque in each dwell", caption, figure)


def differences_plate(result: Result) -> Plate:
    return Plate(
        "differences",
        "Torque differences" + ", by each method" * bool(result.methods),
        "Each point compares a dwell with its two neighbours, which cancels a steady drift. "
        "Neighbouring points share dwells, so they are correlated. No correction is applied here.",
        differences_figure(result),
    )


def _own_plates(result: Result) -> Iterator[Plate]:
    if not result.campaigns:
        yield differences_plate(result)
    if result.G is None:
        return
    if result.campaigns:
        caption = "Bars are statistical; the band is the combined uncertainty. No law is taken out."
        yield Plate("runs", "G by run", caption, outcome.runs_figure(result))
    for number, fitted in enumerate(result.laws, 1):
        yield Plate(
            f"law-{number}",
            f"The law of {fitted.name}",
            "Each point is one method in one campaign, less what the other laws explain. Bars are "
            "statistical, so the errors of a method or a set of masses show as offsets.",
            systematics.law_figure(fitted),
        )
    caption = "They add in quadrature."
    yield Plate("budget", "The largest uncertainties", caption, outcome.budget_figure(result))
    yield Plate(
        "determinations",
        "Determinations of G",
        "This result is left out while it is blind. "
        * result.blinded
        + "Bars are standard uncertainties. The published values are those of CODATA 2022 "
        "(Mohr, Newell, Taylor and Tiesinga, arXiv:2409.03787) and, for NIST-26, of "
        "Schlamminger et al., Metrologia 63, 025012 (2026).",
        outcome.determinations_figure(result),
    )


def run_plates(
    run: RunData, result: Result | None, is_blind: bool, faults: Sequence[FaultSpan]
) -> Iterator[Plate]:
    """Yield the figures of one campaign's record, and then those of its own result, if any."""
    if len(run.ticks) > 1:
        caption = "The whole run." + " A fault is shaded." * bool(faults)
        figure = readings.span_figure(run, None, is_blind, faults)
        yield Plate("record", "The record", caption, figure)
        for name, method in METHODS.items():
            if len(dwells := run.dwells[run.dwells["mode"] == name][-3:]):
                span_s = dwells["start_s"].min(), dwells["end_s"].max()
                figure = readings.span_figure(run, span_s, is_blind, faults)
                title = f"The last dwells in {method.title} mode"
                yield Plate(f"record-{name}", title, KEY, figure)
    names = readings.further_channels(run)
    for first in range(0, min(len(names), _MOST_CHANNELS), _CHANNELS_IN_A_FIGURE):
        yield Plate(
            "channels" + f"-from-{first + 1}" * bool(first),
            "Channels" + ", continued" * bool(first),
            "The readings of the laboratory's own devices."
            + f" Only the first {_MOST_CHANNELS} are drawn." * (len(names) > _MOST_CHANNELS),
            readings.channels_figure(run, names[first : first + _CHANNELS_IN_A_FIGURE]),
        )
    if result and result.config:
        yield from _analysis_plates(run, result, result.config)


def _analysis_plates(run: RunData, result: Result, config: Config) -> Iterator[Plate]:
    """Yield the figures of one campaign's own result, which `config` gave."""
    signals = result.signals.values()
    if allan := spectra.allan_figure(signals):
        yield Plate(
            "allan",
            "Allan deviation",
            "Of the torque difference, taken once for each cycle of two dwells. "
            "White noise would follow the dashed line.",
            allan,
        )
    if len(run.ticks) and (spectrum := spectra.spectrum_figure(run, signals)):
        yield Plate(
            "spectrum",
            "Noise spectrum",
            "Amplitude spectral densities, averaged over the dwells used. The torque is all that "
            "acts on the pendulum but the servo; its rise at high frequency is the noise of the "
            "readout.",
            spectrum,
        )
    caption = "The zero is each dwell's torque less its half of ΔN, about the mean."
    figure = readings.environment_figure(run, signals)
    yield Plate("environment", "Drift and environment", caption, figure)
    frequency_Hz = config.pendulum.frequency
    if (servo := result.signals.get(SERVO.name)) and len(servo.swings):
        frequency_Hz = float(servo.swings["frequency_Hz"].median())
        swings = servo.swings[servo.swings["pair"] == 13]
        swing = swings.iloc[len(swings) // 2]
        yield Plate(
            "swing",
            "A gradient swing",
            f"Swing {swing['swing']:.0f}, the middle one of pair 13. "
            "The ratio of the two amplitudes gives the capacitance gradient.",
            motion.swing_figure(run, swing),
        )
        yield Plate(
            "gradients",
            "Capacitance gradients",
            "At the angle where the dwells were held. Each dwell takes its gradients from the "
            "line between the blocks around it.",
            motion.gradients_figure(servo),
        )
    if free := result.signals.get(CAVENDISH.name):
        frequency_Hz = free.frequency_Hz.value if free.frequency_Hz else frequency_Hz
        dwell = free.dwells.iloc[len(free.dwells) // 2]
        yield Plate(
            "dwell",
            "A free swing",
            f"Dwell {dwell['number']}, the middle one in Cavendish mode. The centre of the swing "
            "gives the deflection, and its period the stiffness.",
            motion.dwell_figure(run, dwell),
        )
    if config.masses.has_geometry and not config.masses.sources_removed:
        yield Plate(
            "masses",
            "The masses",
            "The bodies that the analysis integrated, from above and from the side, in both "
            "positions of the carousel, and the torque that they give between the two.",
            bodies.masses_figure(mass_model(config)),
        )
    yield Plate(
        "response",
        "Pendulum response",
        f"Calculated for the free frequency that the analysis found, {frequency_Hz * 1e3:.4f} mHz, "
        "and the configured inertia and Q.",
        spectra.response_figure(config, frequency_Hz),
    )
    # Another program's servo is not ours. And it is the recorded gains that acted.
    if servo and run.bench != "outside":
        conditions = configured_conditions(run.config)
        yield Plate(
            "bode",
            "Bode plot",
            "The gain around the loop, calculated from the recorded settings. As implemented, it "
            f"includes the Kalman filter and an assumed delay of {conditions.delay_s:g}\xa0s.",
            spectra.bode_figure(design(configured_loop(run.config), conditions)),
        )
