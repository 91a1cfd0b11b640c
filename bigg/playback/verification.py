"""Do the stored frames, fed through the control step again, give the stored drive?"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bigg.core.config import validate
from bigg.core.loop import configured_loop
from bigg.core.printout import Sheet, Shown
from bigg.playback.stretches import Stretch, stretches
from bigg.store import damage
from bigg.store.loading import find_run

# One computer repeats itself exactly. These leave room for another's rounding, far below one step
# of the DAC (0.3 mV) or of the autocollimator.
_TOLERANCES = {"dac1_V": 1e-7, "dac2_V": 1e-7, "angle_rad": 1e-13, "torque_Nm": 1e-14, "regime": 0}
_LOOSE_END_S = 10.0  # What a kill may cost: the frames, ticks or commands of so long.


@dataclass(repr=False)
class Verification(Shown):
    """The outcome of `verify`. It is true if the run has passed."""

    uid: str
    frames: int = 0
    confirmed: int = 0
    """Ticks that came out as stored."""
    wrong: int = 0
    """Ticks that differ, or that only one of the two sides has."""
    unverifiable: int = 0
    """Ticks at the very end of a process that died, for which part of the record is missing."""
    largest_dac_difference_V: float = 0.0
    problems: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.confirmed > 0 and not self.problems

    def _json(self) -> dict[str, Any]:
        return {"verified": bool(self), **asdict(self)}

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.sentence(
            f"Run {self.uid[:8]} is verified: {self.frames} frames give the stored DAC values of "
            f"{self.confirmed} ticks, to within {self.largest_dac_difference_V:.2g} V."
            if self
            else f"Run {self.uid[:8]} FAILS verification: {self.wrong} ticks are not what its "
            f"frames give, and {self.confirmed} are."
        )
        for problem in self.problems:
            sheet.sentence(problem)
        if self.unverifiable:
            sheet.sentence(f"{self.unverifiable} ticks at an interruption could not be checked.")
        return sheet


def verify(run: Any, store: Any = None) -> Verification:
    """Compute every tick of `run` again, from its frames, its commands and its own settings.

    The DAC values, commanded torque, mean angle and regime must come out as stored. The servo
    does not use the measured voltages, so those are not checked.

    Parameters
    ----------
    run
        A header such as `db[-1]`, or a run's name in `store`.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> outcome = verify(uid)
    >>> bool(outcome), outcome.wrong
    (True, 0)
    """
    _, run = find_run(run, store)
    outcome = Verification(run.uid)
    for record in run.records:
        outcome.problems += map(str, damage.doubts(damage.in_loop_record(record)))
    for stretch in stretches(run):
        _check(stretch, outcome)
    return outcome


def _check(stretch: Stretch, outcome: Verification) -> None:
    loop = configured_loop(validate(stretch.record.start["config"]))
    (again,), stored = stretch.ticks_under(loop), stretch.ticks
    count = len(again)
    again = np.concatenate([again, np.zeros(1, again.dtype)])
    again["time_s"][count] = math.inf  # So that every stored tick has one after it.

    nearest = np.searchsorted(again["time_s"], stored["time_s"] - loop.tick_s / 4).clip(max=count)
    has_frames = np.abs(again["time_s"][nearest] - stored["time_s"]) < loop.tick_s / 4
    has_frames[1:] &= (nearest[1:] != nearest[:-1]) | ~has_frames[:-1]  # Not a doubled row.
    is_stored = np.zeros(count, bool)
    is_stored[nearest[has_frames]] = True
    apart = {key: np.abs(stored[key] - again[key][nearest].astype(float)) for key in _TOLERANCES}
    agrees = np.all([has_frames, *(apart[key] <= most for key, most in _TOLERANCES.items())], 0)

    sure_until_s = math.inf
    if stretch.is_cut_short:
        last_s = stretch.time_s(stretch.frames[-1]) if stretch.frames else -math.inf
        sure_until_s = last_s - _LOOSE_END_S
    is_wrong = ~agrees & ~(stored["time_s"] > sure_until_s)
    missing_s = again["time_s"][:count][~is_stored]
    missing_s = missing_s[~(missing_s > sure_until_s)]

    outcome.frames += len(stretch.frames)
    outcome.confirmed += int(agrees.sum())
    outcome.wrong += int(is_wrong.sum()) + len(missing_s)
    outcome.unverifiable += int((~agrees & ~is_wrong).sum())
    dac_V = np.fmax(apart["dac1_V"], apart["dac2_V"])[agrees | (is_wrong & has_frames)]
    outcome.largest_dac_difference_V = float(
        np.fmax.reduce(dac_V, initial=outcome.largest_dac_difference_V)
    )
    if is_wrong.any():
        i = int(is_wrong.argmax())
        what = "has no frames"
        if has_frames[i]:
            key = next(key for key, most in _TOLERANCES.items() if not apart[key][i] <= most)
            what = f"has {key} off by {apart[key][i]:.3g}"
        outcome.problems.append(f"The first, at {stored['time_s'][i]:.1f} s, {what}.")
    if len(missing_s):
        outcome.problems.append(f"Ticks are missing, first at {missing_s[0]:.1f} s.")
