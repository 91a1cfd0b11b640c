"""ΔN in slices of the time since the move, from the whole equation of motion.

Gravity does not change once the masses have stopped. Whatever differs between the slices is
therefore another torque, or an error of the instruments, and no law is assumed for it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.fits.transient import FEWEST_SLICES, slice_windows
from bigg.analysis.reduction.channels import Channel
from bigg.analysis.reduction.estimators import Balance, estimator_of
from bigg.analysis.reduction.exclusions import Unusable
from bigg.analysis.reduction.ticks import ANGLE, ANGLE_AND_DRIVE, Piece, Ticks
from bigg.analysis.reduction.torques import EquationOfMotion
from bigg.core.doubts import Doubt
from bigg.core.methods import Method

SMALLEST_CHANGE = 2e-6
"""Of G. The analysis of data without noise is good to about half of this."""

_FALSE_ALARMS = 2e-3
_MOST_SLICES = 7
_CROWDING = 1.5  # The edges go as this power of their number, since most causes fade.
_RAMP_PERIODS = 0.25  # A slice's edges are this soft, to keep the angle's noise out of φ''.
_SHORTER_SHARE = 0.2  # So many of the dwells may be too short to take part.
_SMOOTH_DEGREE = 4
_ROUGH_CONSTANTS = 0.1  # κ, I and the rest are taken to be known this well, and then fitted.
_EARLY_SHARE = 1 / 3
_HIDDEN = 3.0  # A torque that is slow against the dwell moves G by up to so many times its change.


@dataclass(frozen=True, eq=False)
class Slices:
    """How far ΔN in each slice lies from the ΔN that is reported. All is relative to that."""

    start_s: np.ndarray
    """From the carousel's arrival, as is `end_s`."""
    end_s: np.ndarray
    changes: np.ndarray
    covariance: np.ndarray
    """Of `changes`, with `dof` degrees of freedom."""
    dof: float
    skipped_s: float
    """The estimator leaves out so much of the start of a dwell."""

    @property
    def u(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def chance(self) -> float:
        """That noise alone makes slices differ as much as these, by Hotelling's T²."""
        steps = np.diff(np.eye(len(self.changes)), axis=0)
        found, count = steps @ self.changes, len(steps)
        squares = found @ np.linalg.solve(steps @ self.covariance @ steps.T, found)
        dof = self.dof - count + 1
        return float(fdtrc(count, dof, squares * dof / (count * self.dof)))

    @property
    def differ(self) -> bool:
        return bool(np.ptp(self.changes) > SMALLEST_CHANGE and self.chance < _FALSE_ALARMS)

    @property
    def early_less_late(self) -> Estimate:
        """The mean of the first half of the slices, less that of the others."""
        is_early = np.arange(len(self.changes)) < len(self.changes) // 2
        early, late = (part * (self.end_s - self.start_s) for part in (is_early, ~is_early))
        return self._contrast(early / early.sum() - late / late.sum())

    @property
    def u_covering(self) -> float:
        """A standard uncertainty for which 2u spans all the slices and the reported ΔN.

        What has died out before the estimator begins does no harm, and counts for less.
        """
        middle_s = (self.start_s + self.end_s) / 2
        is_used = middle_s > min(self.skipped_s, _EARLY_SHARE * self.end_s[-1])
        whole, used = (np.ptp([0.0, *part]) for part in (self.changes, self.changes[is_used]))
        return float(min(whole, _HIDDEN * used) / 2)

    def doubt(self, method: Method) -> Doubt:
        alone, pairs = np.eye(len(self.changes)), permutations(range(len(self.changes)), 2)
        steps = {(a, b): self._contrast(alone[a] - alone[b]) for a, b in pairs}
        (highest, lowest), step = max(steps.items(), key=lambda pair: pair[1].value / pair[1].u)
        return Doubt(
            "within_dwell",
            f"The {method.title} ΔN changes with the time since the move, which gravity cannot: "
            f"it is {1e6 * step.value:.0f} ± {1e6 * step.u:.0f} ppm larger {self._when(highest)} "
            f"than {self._when(lowest)}. The budget has a line of {1e6 * self.u_covering:.0f} ppm "
            "for that, which is too small if the change goes on beyond the end of a dwell.",
            "See the slices in `bigg report`, and look for heat, creep or a cycle of the room "
            "that follows the moves; another length of dwell changes all of these.",
        )

    def _contrast(self, shares: np.ndarray) -> Estimate:
        return Estimate(float(shares @ self.changes), math.sqrt(shares @ self.covariance @ shares))

    def _when(self, index: int) -> str:
        return f"from {self.start_s[index] / 60:.1f} to {self.end_s[index] / 60:.1f} min"


def slices_of(
    dwells: pd.DataFrame,
    ticks: Ticks,
    equation: EquationOfMotion,
    method: Method,
    corrections: Sequence[tuple[Channel, Estimate]],
    whole_Nm: float,
) -> Slices | None:
    """Return the slices of these dwells; None if they are too few or too short.

    `dwells` has the estimator's `torque_Nm`, and `whole_Nm` is ΔN. That is corrected for each
    channel in `corrections`, which comes with its torque for one unit.
    """
    config = equation.config
    stay_s = dwells["end_s"] - dwells["start_s"]
    length_s = float(stay_s.quantile(_SHORTER_SHARE, interpolation="lower"))
    pieces, names = {}, ANGLE_AND_DRIVE if method.is_locked else ANGLE
    for row, start_s in dwells["start_s"][stay_s >= length_s].items():
        with suppress(Unusable):
            pieces[row] = ticks.piece(start_s, start_s + length_s, names)
    dwells = dwells.loc[list(pieces)]
    is_ccw = (dwells["position"] == "ccw").to_numpy()
    # A cycle of the room meets each series of dwells in another phase, and that is no noise.
    fellows = [dwells["series"], is_ccw]
    dof = 2 / 3 * np.count_nonzero(dwells.groupby(fellows).cumcount())  # Most are used twice.
    if is_ccw.all() or not is_ccw.any() or not whole_Nm:
        return None
    count = min(len(piece.time_s) for piece in pieces.values()) - 2
    tick_s = next(iter(pieces.values())).tick_s
    period_s = math.tau / equation.omega_rad_s
    start_s, end_s = _bounds_s(count * tick_s, period_s, method, int(dof / 2) + 1)
    if len(start_s) < 2 or dof < 3 or _RAMP_PERIODS * period_s < 2 * tick_s:
        return None

    middle_s = (np.arange(count) + 0.5) * tick_s
    coarse = _windows(middle_s, start_s, end_s, _RAMP_PERIODS * period_s)
    windows = np.vstack([coarse, slice_windows(config, count, tick_s)])
    torques_Nm, per_error_Nm = _torques_Nm(dwells, list(pieces.values()), windows, equation)
    torques_Nm -= dwells["torque_Nm"].to_numpy()[:, None]
    # Those of ccw less cw at equal times, since the fibre's drift slows as it ages.
    elapsed_s = dwells["time_s"] - dwells["time_s"].mean()
    weights = np.linalg.pinv(np.column_stack([is_ccw, np.ones(len(dwells)), elapsed_s]))[0]
    uncertain_Nm = []
    for channel, coefficient in corrections:
        course = channel.course(dwells, middle_s + tick_s, windows)
        torques_Nm -= coefficient.value * course
        uncertain_Nm.append(coefficient.u * (weights @ course))

    # Each dwell is compared with the next of its fellows, so a slow cause is not taken for noise.
    # Rᵀ R of these rows R is the covariance of the slices.
    steps_Nm = pd.DataFrame(torques_Nm, dwells.index).groupby(fellows).diff().dropna().to_numpy()
    noise_Nm = steps_Nm / math.sqrt(2 * len(steps_Nm)) * np.linalg.norm(weights)
    mean_per_error_Nm = np.tensordot(weights, per_error_Nm, 1)
    freed = _freed_of_constants(mean_per_error_Nm, noise_Nm, len(coarse)) / whole_Nm
    errors = np.vstack([noise_Nm, *uncertain_Nm]) @ freed.T
    rounding = (SMALLEST_CHANGE / 1000) ** 2 * np.eye(len(coarse))  # Or no noise is no matrix.
    return Slices(
        start_s=start_s + tick_s,
        end_s=end_s + tick_s,
        changes=freed @ (weights @ torques_Nm),
        covariance=errors.T @ errors + rounding,
        dof=dof,
        skipped_s=estimator_of(config).skipped_s(config, method),
    )


def _bounds_s(
    length_s: float, period_s: float, method: Method, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the end of each slice. The last ends with the dwell.

    Over whole periods a free swing cancels, and so does all that the readout makes of it.
    """
    ramp_s = _RAMP_PERIODS * period_s
    takes_periods = method.swings_freely and length_s - ramp_s >= 2 * period_s
    unit_s = period_s if takes_periods else period_s / 2
    units = max(int((length_s - ramp_s) / unit_s), 1)
    count = max(min(units, most, _MOST_SLICES), 1)
    number = np.arange(count + 1)
    edges = np.maximum(np.rint(units * (number / count) ** _CROWDING), number)
    start_s, end_s = (ramp_s / 2 + unit_s * part for part in (edges[:-1], edges[1:]))
    left_s = length_s - ramp_s / 2 - end_s[-1]
    start_s[-1] += left_s
    end_s[-1] += left_s
    return start_s, end_s


def _windows(
    time_s: np.ndarray, start_s: np.ndarray, end_s: np.ndarray, ramp_s: float
) -> np.ndarray:
    """Return each slice's weights, in rows."""
    rising, falling = (
        np.sin(math.pi * ((time_s - edge_s[:, None]) / ramp_s).clip(-0.5, 0.5))
        for edge_s in (start_s, end_s)
    )
    windows = rising - falling
    return windows / windows.sum(axis=1, keepdims=True)


def _torques_Nm(
    dwells: pd.DataFrame, pieces: list[Piece], windows: np.ndarray, equation: EquationOfMotion
) -> tuple[np.ndarray, np.ndarray]:
    """Return the outside torque by dwell and window; and what errors of the constants add to it.

    Those are relative errors of κ, of 1 / Q, and in a servo of I and of ω × the drive's delay.
    """
    rows = []
    for piece in pieces:
        terms = Balance().terms(piece, equation.config)
        rows.append(windows @ np.array(list(terms.values())).T[: windows.shape[1]])
    means = pd.DataFrame(np.vstack(rows), columns=list(terms))
    means["time_s"] = dwells["time_s"].to_numpy().repeat(len(windows))
    found = equation.terms(means)
    per_loss_Nm = equation.inertia_kg_m2 * equation.omega_rad_s * means["rate_rad_s"]
    per_error = [found["spring"], per_loss_Nm]
    if equation.gradients:
        per_error += [found["inertial"], found["per_delay"] / equation.omega_rad_s]
    torques_Nm = found[["electric", "spring", "inertial"]].sum(axis=1)
    shape = len(pieces), len(windows)
    return np.array(torques_Nm).reshape(shape), np.column_stack(per_error).reshape(*shape, -1)


def _freed_of_constants(per_error_Nm: np.ndarray, noise_Nm: np.ndarray, count: int) -> np.ndarray:
    """Return the matrix that takes all windows to the first `count`, free of errors of constants.

    A wrong κ, I, Q or delay leaves a part of the pendulum's ringing in the torque. The narrow
    windows that follow the first `count` measure that ringing, beside any smooth torque.
    """
    narrow = len(per_error_Nm) - count
    if narrow < FEWEST_SLICES:
        return np.eye(count, len(per_error_Nm))
    degree = min(_SMOOTH_DEGREE, narrow // per_error_Nm.shape[1] - 1)
    smooth = np.linalg.qr(np.vander(np.linspace(-1, 1, narrow), degree + 1))[0]
    rough = np.eye(narrow) - smooth @ smooth.T
    ringing_Nm = rough @ per_error_Nm[count:]
    variance_Nm2 = np.sum((noise_Nm[:, count:] @ rough) ** 2) / narrow
    prior = variance_Nm2 / _ROUGH_CONSTANTS**2 * np.eye(ringing_Nm.shape[1])
    solver = np.linalg.pinv(ringing_Nm.T @ ringing_Nm + prior) @ ringing_Nm.T
    return np.hstack([np.eye(count), -per_error_Nm[:count] @ solver])
