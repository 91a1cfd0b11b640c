"""What another controller would have made of the torque that acted in a stored run.

The pendulum is linear. So the recorded angle, less the response to the recorded drive, is the
response to every other torque, with the autocollimator's noise. Adding the response to another
drive gives the angle that the other controller would have seen, and nothing is differentiated.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigg.analysis.diagnostics import free_torque_Nm
from bigg.core.config import Config, Settings, revise, validate
from bigg.core.errors import InputError
from bigg.core.loop import configured_loop
from bigg.core.methods import SERVO
from bigg.core.printout import Sheet, Shown
from bigg.core.streams import Flag
from bigg.playback.stretches import stretches
from bigg.servo import Loop, Regime
from bigg.store import damage
from bigg.store.loading import find_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMOOTHING_TICKS = 35
_FIXED_KEYS = ("frame_time", "frames_per_tick", "setpoint")  # The record itself rests on these.
_FIGURES = {  # Label, and the unit in SI.
    "largest_error_rad": ("Largest angle error, moves included, µrad", 1e-6),
    "rms_error_rad": ("Angle error when settled, rms, nrad", 1e-9),
    "rms_torque_Nm": ("Drive noise when settled, rms, pN m", 1e-12),
    "difference_sd_Nm": ("Scatter of ΔN, pN m", 1e-12),
    "saturated_s": ("Saturated, s", 1),
    "unlocked_s": ("Out of lock, s", 1),
}


@dataclass(frozen=True, repr=False, eq=False)
class WhatIf(Shown):
    """A run beside what it would have been.

    Torques are commanded ones, as stored in `ticks`. They are uncalibrated by about a percent, so
    they tell nothing of a blind G, and carry no blinding factor, which they would give away.
    """

    uid: str
    simulated: bool
    changes: dict[str, Any]
    dwells: pd.DataFrame
    """The servo dwells. `move_s` is when the move to each began."""
    outside_Nm: np.ndarray
    """For each tick, all torque but the drive's: I φ'' + κ φ − N_el, φ from the set point."""
    recorded: pd.DataFrame
    """For each tick: time_s, error_rad (angle less set point), torque_Nm, regime, flags."""
    other: pd.DataFrame
    figures: dict[str, dict[str, float]]
    """For "recorded" and "other", over the servo dwells."""

    def _json(self) -> dict[str, Any]:
        keys = ("uid", "simulated", "changes")
        return {key: getattr(self, key) for key in keys} | self.figures

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {x:g}" for key, x in self.changes.items()) or "the same gains"

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.heading(f"Run {self.uid[:8]} with {self.label}, over {len(self.dwells)} servo dwells")
        if self.simulated:
            sheet.sentence("Simulated data.")
        rows = [
            [label, *(f"{each[key] / unit:.4g}" for each in self.figures.values())]
            for key, (label, unit) in _FIGURES.items()
        ]
        sheet.table("<>>", rows, ["", "As recorded", "Would have been"])
        if self.figures["other"]["unlocked_s"] > self.figures["recorded"]["unlocked_s"]:
            sheet.sentence("The loop would have lost its lock; `bigg design` shows its margins.")
        return sheet

    def plot(self) -> "Figure":
        """Draw the middle dwell from the start of its move: the torque, and both loops."""
        from bigg.analysis.figures import style

        dwell = self.dwells.iloc[len(self.dwells) // 2]
        shown = slice(*np.searchsorted(self.recorded["time_s"], dwell[["move_s", "end_s"]]))
        unit_s, unit = style.time_unit(dwell["end_s"] - dwell["move_s"])
        time = (self.recorded["time_s"].to_numpy()[shown] - dwell["move_s"]) / unit_s
        figure, grid = style.new_figure(3, height=6.2, sharex=True)
        outside, angle, drive = grid[:, 0]

        window = np.hanning(_SMOOTHING_TICKS)
        smooth_Nm = np.convolve(self.outside_Nm, window / window.sum(), "same")
        outside.plot(time, smooth_Nm[shown] * 1e9, color=style.INK, linewidth=1)
        outside.set_title("The torque that acted, rebuilt and smoothed", loc="left", size=10)
        outside.set_ylabel("Torque (nN m)")
        for ticks, colour, label in (
            (self.recorded, style.BLUE, "As recorded"),
            (self.other, style.ORANGE, f"With {self.label}"),
        ):
            line = {"color": colour, "linewidth": 1, "label": label}
            angle.plot(time, ticks["error_rad"].to_numpy()[shown] * 1e6, **line)
            drive.plot(time, ticks["torque_Nm"].to_numpy()[shown] * 1e9, **line)
        style.legend(angle, columns=2 if len(self.changes) < 3 else 1)
        angle.set_ylabel("Angle error (µrad)")
        drive.set_ylabel("Drive (nN m)")
        drive.set_xlabel(f"Time since the masses left for {dwell['position']} ({unit})")
        return style.stamp(figure, [self.uid], self.simulated, blinded=False)


def what_if(run: Any, settings: Settings | Config, store: Any = None) -> WhatIf:
    """Play a run's torque and noise to the servo with `settings`, such as {"servo.kp": 2}.

    Only [servo] counts. The pendulum and the actuator are taken to be as the run believed them.

    Parameters
    ----------
    run
        A header such as `db[-1]`, or a run's name in `store`.
    settings
        Keys of [servo] as for `load_config`, or what that returned.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Examples
    --------
    >>> from bigg import Session, load_config
    >>> from bigg.plans import g_run
    >>> with Session(load_config(settings={"schedule.swings": 1}), seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "servo", "3h"))
    >>> found = what_if(uid, {"servo.kp": 2})
    >>> found.label, list(found.figures)
    ('kp = 2', ['recorded', 'other'])
    """
    _, run = find_run(run, store)
    if found := [each for record in run.records for each in damage.in_loop_record(record)]:
        raise InputError(f"A replay needs every frame. {damage.in_words(found)}")
    parts = list(stretches(run))
    config = validate(run.start["config"])
    if isinstance(settings, Config):
        wanted = revise(config, settings)
    else:
        wanted = revise(config, settings=settings)
    changes = {key: x for key, x in wanted.servo if x != getattr(config.servo, key)}
    if fixed := [key for key in _FIXED_KEYS if key in changes]:
        raise InputError(
            f"A record cannot tell what another servo.{fixed[0]} would have done; "
            "try that on the twin, with `bigg run --set`."
        )
    rows = (row for record in run.records for row in record.events("primary"))
    dwells = pd.DataFrame([row for row in rows if row.get("mode") == SERVO.name])
    if dwells.empty:
        raise InputError(f"Run {run.uid[:8]} has no servo dwell on which to try other gains.")
    move_s = dwells.get("switch_schedule_move", config.schedule.move)
    is_next = dwells["start_s"] - dwells["end_s"].shift() < move_s + config.period_s
    # Any other dwell is reached from zero torque, which is half the way.
    dwells["move_s"] = dwells["start_s"] - move_s * np.where(is_next, 1, 0.5)

    loop = configured_loop(config)
    other_loop = configured_loop(config.model_copy(update={"servo": wanted.servo}))
    played = [stretch.ticks_under(loop, other_loop) for stretch in parts]
    recorded, other = (_table(np.concatenate(each)) for each in zip(*played, strict=True))
    return WhatIf(
        uid=run.uid,
        simulated=config.bench != "hardware",
        changes=changes,
        dwells=dwells,
        outside_Nm=_outside_Nm(recorded, loop),
        recorded=recorded,
        other=other,
        figures={
            name: _figures(ticks, dwells, config, loop)
            for name, ticks in (("recorded", recorded), ("other", other))
        },
    )


def _table(ticks: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(ticks)[["time_s", "torque_Nm", "regime", "flags"]]
    return table.assign(error_rad=ticks["angle_rad"] - ticks["setpoint_rad"])


def _outside_Nm(ticks: pd.DataFrame, loop: Loop) -> np.ndarray:
    """The weights are those that a second difference of tick means gives a held torque."""
    angle_rad, drive_Nm = ticks["error_rad"].to_numpy(), ticks["torque_Nm"].to_numpy()
    motion_Nm = free_torque_Nm(angle_rad, loop.tick_s, loop.inertia_kg_m2, loop.frequency_Hz)
    outside_Nm = motion_Nm - np.convolve(drive_Nm, [1 / 6, 2 / 3, 1 / 6], "valid")
    return np.pad(outside_Nm, 1, constant_values=math.nan)


def _figures(
    ticks: pd.DataFrame, dwells: pd.DataFrame, config: Config, loop: Loop
) -> dict[str, float]:
    def between(from_s: pd.Series) -> list[pd.DataFrame]:
        edges = np.searchsorted(ticks["time_s"], [from_s, dwells["end_s"]])
        return [ticks.iloc[first:after] for first, after in edges.T]

    skip_s = np.minimum(config.schedule.settle, 0.75 * (dwells["end_s"] - dwells["start_s"]))
    whole, settled = pd.concat(between(dwells["move_s"])), between(dwells["start_s"] + skip_s)
    held_Nm = np.array(
        [(loop.stiffness_Nm_rad * each["error_rad"] - each["torque_Nm"]).mean() for each in settled]
    )
    is_ccw = (dwells["position"] == "ccw").to_numpy()
    gap_s = dwells["move_s"].to_numpy()[1:] - dwells["end_s"].to_numpy()[:-1]
    follows = (is_ccw[1:] != is_ccw[:-1]) & (gap_s < config.period_s)
    differences_Nm = np.abs(np.diff(held_Nm, 2) / 2)[follows[1:] & follows[:-1]]
    return {
        "largest_error_rad": float(whole["error_rad"].abs().max()),
        "rms_error_rad": math.sqrt(np.mean([(each["error_rad"] ** 2).mean() for each in settled])),
        "rms_torque_Nm": math.sqrt(np.mean([each["torque_Nm"].var() for each in settled])),
        "difference_sd_Nm": float(pd.Series(differences_Nm).std()),
        "saturated_s": loop.tick_s * np.count_nonzero(whole["flags"] & Flag.SATURATED.value),
        "unlocked_s": loop.tick_s * np.count_nonzero(whole["regime"] != Regime.LOCKED.value),
    }
