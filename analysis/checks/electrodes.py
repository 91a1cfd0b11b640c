"""Whether the voltages and the gradients at the electrodes can be believed."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bigg.analysis.checks.common import NEGLIGIBLE, in_dwells, named
from bigg.analysis.reduction.exclusions import Cut
from bigg.analysis.reduction.gradients import MAIN_PAIRS
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.switches import recorded_switches
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.streams import ILL_HEALTH

_OFF_COMMAND = 0.05  # Transformers and generators are good to about 1 %.
_OFF_NOMINAL = 0.25
_JUMP = 12  # Times the median change, which is 8 standard deviations.
_FIRST_TICKS, _COMPARED = 9, 12
_OUT_OF_PHASE_RAD = 0.6
_ANTIPHASE_RAD = 0.1
_FARTHEST_FROM_AUTOCAL_K = 2.5
_G_PPM_PER_K = 4  # Twice the drift of a 3458A's gain.


def voltages(run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
    """Doubt voltages that are not as commanded, that jump, or that are out of phase."""
    # Outliers count too: they may be the last dwells before a voltmeter changed for good.
    cut = (x for x in signal.exclusions if x.kind == "dwell")
    unusable = [x.number for x in cut if x.code != Cut.OUTLIER]
    dwells = run.dwells.assign(number=np.arange(len(run.dwells)) + 1)
    dwells = dwells[(dwells["mode"] == signal.mode) & ~dwells["number"].isin(unusable)]
    dwells = dwells.reset_index(drop=True)
    for column in ("v1_V", "v2_V", "alpha_rad"):
        dwells[column] = [_settled(values) for values in in_dwells(run, dwells, column)]
    # The servo raises one voltage as much as it lowers the other, so their mean is the bias.
    dwells["bias_V"] = (dwells["v1_V"] + dwells["v2_V"]) / 2
    settings = {  # Of each dwell, where a switch changed them.
        each.key: run.dwells[each.column].to_numpy()[dwells["number"] - 1]
        for each in recorded_switches(run, config)
    }
    if run.is_described_by(run.config.actuator, "bias"):
        ratio = dwells["bias_V"] / settings.get("actuator.bias", run.config.actuator.bias)
        if (is_off := (ratio - 1).abs() > _OFF_COMMAND).any():
            yield Doubt(
                "voltages_off_command",
                f"In {named('dwell', dwells['number'][is_off])} the mean of v1_V and v2_V is "
                f"{ratio[is_off].median():.3g} times the commanded actuator.bias.",
                "Check that both are rms volts, not peak, and the voltmeters' ranges.",
            )
    first = _change_in_first(run, dwells.head(_COMPARED))
    yield from _jumps(dwells, list(settings.values()), first)

    off_rad = ((dwells["alpha_rad"] + math.pi) % (2 * math.pi) - math.pi).abs()
    may_oppose = not run.is_ours  # Another drive may put the two electrodes in antiphase.
    is_off = (off_rad > _OUT_OF_PHASE_RAD) & ~(may_oppose & (off_rad > math.pi - _ANTIPHASE_RAD))
    if (is_off := is_off | (dwells["alpha_rad"].abs() > 2 * math.pi + _OUT_OF_PHASE_RAD)).any():
        yield Doubt(
            "out_of_phase",
            f"The phase α is {dwells['alpha_rad'][is_off].median():.3g} rad, so the two voltages "
            "are far from in phase.",
            "`bigg commission` trims it, as is needed after a generator has restarted."
            if run.is_ours
            else "If it is in degrees, name the column alpha_deg.",
        )


def _settled(values: np.ndarray) -> float:
    later = values[len(values) // 2 :]
    return float(np.median(later[np.isfinite(later)]))


def _change_in_first(run: RunData, dwells: pd.DataFrame) -> float:
    """Return the bias's relative change within the first dwell, if the others show none like it.

    No earlier dwell could show a gain that changes there.
    """
    slopes, changes = [], []
    for v1_V, v2_V in zip(*(in_dwells(run, dwells, x) for x in ("v1_V", "v2_V")), strict=True):
        is_read = np.isfinite(v1_V + v2_V)
        bias_V, drive_V = (v1_V + v2_V)[is_read] / 2, (v1_V - v2_V)[is_read]
        if len(bias_V) < 4 * _FIRST_TICKS or not _settled(bias_V):
            return 0.0
        # Unequal transformers make the bias follow the drive a little.
        about_V = drive_V - drive_V.mean()
        slopes.append(about_V @ bias_V / (about_V @ about_V) if np.ptp(drive_V) else 0.0)
        rises_V = [_settled(x) - np.median(x[:_FIRST_TICKS]) for x in (bias_V, drive_V)]
        changes.append(np.divide(rises_V, _settled(bias_V)))
    if len(changes) < 3:
        return 0.0
    first, *others = np.dot(changes, (1, -np.median(slopes[1:])))
    return float(first) if abs(first) > _JUMP * np.median(np.abs(others)) + NEGLIGIBLE else 0.0


def _jumps(dwells: pd.DataFrame, settings: list[np.ndarray], in_first: float) -> Iterator[Doubt]:
    """A voltmeter that changes its gain moves the bias at a stroke; a generator drifts."""
    alike = dwells.groupby([dwells["position"], *settings])
    change = (alike["bias_V"].diff() / dwells["bias_V"]).dropna()
    apart_s = alike["start_s"].diff().dropna()
    limit = (_JUMP * change.abs().median() + NEGLIGIBLE) * (apart_s / apart_s.median()).clip(1)
    jumps = change[change.abs() > limit].to_dict()
    if jumps := ({0: in_first} if in_first else {}) | jumps:
        # A dwell in which the gain changes shows only a part of the jump.
        largest = max(jumps.values(), key=abs)
        yield Doubt(
            "voltage_jump",
            f"The mean of v1_V and v2_V jumps by up to {largest * 1e6:+.0f} ppm, first at dwell "
            f"{dwells['number'][min(jumps)]}. If a voltmeter changed, and not the drive, G may "
            "be off by twice that.",
            "Check their ranges and calibrations.",
        )


def gradients(run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
    """Doubt gradients that are far from nominal, or whose change the dwells do not bear out."""
    for name, measured in signal.gradients.items():
        nominal = getattr(config.actuator, name)
        # k12 is a small difference of large things, so it gets a share of those as well.
        allowed = _OFF_NOMINAL * abs(nominal) + 0.01 * abs(signal.gradients["k13"].value)
        if run.is_described_by(config.actuator, name) and abs(measured.value - nominal) > allowed:
            yield Doubt(
                "gradient_off_nominal",
                f"{name} is measured as {measured.value * 1e12:.3g} pF/rad, and actuator.{name} is "
                f"{nominal * 1e12:.3g}.",
                "Check the units of angle and capacitance, and the pairs.",
            )
    if len(signal.swings):
        yield from _drift(signal)


def _drift(signal: Signal) -> Iterator[Doubt]:
    """If the gradients really drift, ΔN stays level once they are interpolated."""
    changes, variance, span_s = [], 0.0, 0.0
    for pair in MAIN_PAIRS:
        swings = signal.swings[signal.swings["pair"] == pair]
        first, last = (swings[swings["block"] == swings["block"].iloc[i]] for i in (0, -1))
        k = swings["k_F_rad"].mean()
        changes.append((last["k_F_rad"].mean() - first["k_F_rad"].mean()) / k)
        variance += (swings["u_k_F_rad"].median() / k) ** 2 * (1 / len(first) + 1 / len(last))
        span_s = max(span_s, last["time_s"].mean() - first["time_s"].mean())
    change, table = float(np.mean(changes)), signal.differences
    if abs(change) < max(3.5 * math.sqrt(variance) / 2, 4 * NEGLIGIBLE) or len(table) < 2:
        return
    slope = np.polyfit(table["time_s"] - table["time_s"].mean(), table["difference_Nm"], 1)[0]
    if abs(slope * span_s) > abs(change * signal.value_Nm) / 3:
        yield Doubt(
            "gradient_change",
            f"The gradients change by {change * 1e6:+.0f} ppm from the first block to the last, "
            "and the dwells do not bear out a steady drift. G may be off by half of that.",
            "Check the bridge, the angle readout and the electrodes.",
        )


def autocal_temperatures(run: RunData) -> Iterator[Doubt]:
    """Doubt voltmeters that were far from the temperature at which they calibrated themselves."""
    changes_K = run.tables.get("voltmeters", pd.DataFrame()).get("autocal_change")
    if changes_K is not None and (change_K := changes_K.mean()) > _FARTHEST_FROM_AUTOCAL_K:
        yield Doubt(
            "autocal_temperature",
            f"A voltmeter was on average {change_K:.1f} K from the temperature of its last "
            f"autocalibration, so G may be off by {_G_PPM_PER_K * change_K:.0f} ppm.",
            "Check the settings in [autocal].",
        )


def voltmeter_complaints(run: RunData) -> Iterator[Doubt]:
    """Doubt a voltmeter that has reported ill health. The run goes on, and uses its readings."""
    log = run.log
    reports = log[(log["code"] == ILL_HEALTH) & log["source"].isin(["voltmeter1", "voltmeter2"])]
    for source, message in reports.drop_duplicates("source")[["source", "message"]].to_numpy():
        yield Doubt(
            "voltmeter_unhealthy",
            f"During the run, {source} {message.rstrip('.')}. Its later readings are used, and may "
            "be wrong.",
            "Check its calibration.",
        )
