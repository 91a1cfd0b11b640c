"""Each pair's gradient at any time, at the angle where the dwells were held.

It comes from the run's own swings, from another run's, or as `analysis.gradients` states it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.analysis.reduction.swings import fit_swings, swing_faults
from bigg.analysis.reduction.ticks import Ticks
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.streams import PAIRS

MAIN_PAIRS = (13, 23)  # They give nearly all of the torque, about half each.
_FIT_WEIGHT = 5  # The fits' own uncertainty counts as so many degrees of freedom of scatter.
_FALSE_ALARMS = 1e-5
_BARE = 0.01  # The relative uncertainty of a gradient that has none: it may be the design's figure.
_DRIFT_PER_S = 50e-6 / 86400  # Assumed where one block cannot show it: what 2 K do to aluminium.


@dataclass(frozen=True)
class Gradient:
    """One pair's block means, at the held angle. There, dk/dφ = −curvature."""

    time_s: np.ndarray
    k_F_rad: np.ndarray
    u_k_F_rad: np.ndarray
    lever_rad: np.ndarray
    """From the centre of each block's swings to the held angle."""
    curvature_F_rad2: float
    u_curvature_F_rad2: float

    def shares(self, time_s: np.ndarray) -> np.ndarray:
        """Return each block's share in the gradient at each time.

        Between blocks that is linear interpolation; beyond them, the slope from first to last.
        """
        unit = np.eye(len(self.time_s))
        shares = np.array([np.interp(time_s, self.time_s, row) for row in unit]).T
        if len(self.time_s) > 1:
            beyond_s = time_s - np.clip(time_s, self.time_s[0], self.time_s[-1])
            shares += np.outer(beyond_s / np.ptp(self.time_s), unit[-1] - unit[0])
        return shares

    def at(self, time_s: np.ndarray) -> np.ndarray:
        return self.shares(time_s) @ self.k_F_rad

    def trend(self, time_s: np.ndarray) -> np.ndarray:
        """Return the straight line through all blocks, which has little of their noise."""
        degree = min(len(self.time_s) - 1, 1)
        return np.polynomial.Polynomial.fit(self.time_s, self.k_F_rad, degree)(time_s)

    def wander(self) -> float:
        """Return the blocks' relative rms about that line; 0 if their swings' noise explains it."""
        if (dof := len(self.time_s) - 2) < 1:
            return 0.0
        off_F_rad = self.k_F_rad - self.trend(self.time_s)
        size_F_rad = abs(float(self.k_F_rad.mean()))
        u_F_rad = max(float(self.u_k_F_rad.max()), 1e-6 * size_F_rad)  # Or noiseless data wander.
        squares = float(off_F_rad @ off_F_rad)
        is_clear = chdtrc(dof, squares / u_F_rad**2) < _FALSE_ALARMS
        return math.sqrt(squares / dof) / size_F_rad if is_clear else 0.0

    def errors(
        self, time_s: np.ndarray, per_k: np.ndarray, per_curvature: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return what each block's error, and the curvature's, adds to a quantity at each time.

        That quantity is per_k × k(time) + per_curvature × curvature. The errors are in rows.
        """
        per_block = per_k * self.shares(time_s).T
        of_curvature = (per_curvature - self.lever_rad @ per_block) * self.u_curvature_F_rad2
        return np.vstack([self.u_k_F_rad[:, None] * per_block, of_curvature])

    def u_of(self, time_s: np.ndarray, per_k: np.ndarray) -> float:
        """Return the uncertainty of Σ per_k × k(time)."""
        return math.hypot(*self.errors(time_s, per_k).sum(axis=1))


def measure_gradients(
    bridge: pd.DataFrame, ticks: Ticks, dwell_starts_s: np.ndarray, held_rad: float, config: Config
) -> tuple[dict[int, Gradient], pd.DataFrame, list[Exclusion]]:
    """Return each pair's gradient, the swings used, and those left out.

    Swings with no dwell between them make one block.
    """
    swings, exclusions = fit_swings(bridge, ticks, config)
    dwells_before = np.searchsorted(dwell_starts_s, swings["time_s"].to_numpy(float))
    swings["block"] = np.unique(dwells_before, return_inverse=True)[1] + 1
    faults = swing_faults(swings, config)
    exclusions += faults
    swings = swings[~swings["swing"].isin([cut.number for cut in faults])].reset_index(drop=True)

    gradients = {}
    for pair in PAIRS:
        own = swings[swings["pair"] == pair]
        if own.empty:
            example = "".join(f" (swing {cut.number}: {cut.reason})" for cut in exclusions[:1])
            raise InputError(
                f"No usable swing measures the gradient of pair {pair}{example}; "
                "servo data needs all of 12, 13 and 23."
            )
        curvature = float(own["curvature_F_rad2"].mean())
        own = own.assign(lever_rad=held_rad - own["centre_rad"])
        own["k_F_rad"] -= curvature * own["lever_rad"]
        swings.loc[own.index, "k_F_rad"] = own["k_F_rad"]
        blocks = own.groupby("block")
        means = blocks[["time_s", "k_F_rad", "lever_rad"]].mean()
        squares = ((own["k_F_rad"] - blocks["k_F_rad"].transform("mean")) ** 2).sum()
        squares += _FIT_WEIGHT * (own["u_k_F_rad"] ** 2).mean()
        variance = squares / (len(own) - len(means) + _FIT_WEIGHT)
        gradients[pair] = Gradient(
            time_s=means["time_s"].to_numpy(),
            k_F_rad=means["k_F_rad"].to_numpy(),
            u_k_F_rad=np.sqrt(variance / blocks.size().to_numpy()),
            lever_rad=means["lever_rad"].to_numpy(),
            curvature_F_rad2=curvature,
            u_curvature_F_rad2=math.hypot(*own["u_curvature_F_rad2"]) / len(own),
        )
    return gradients, swings, exclusions


def gradients_for(
    run: RunData, ticks: Ticks, held_rad: float, config: Config
) -> tuple[dict[int, Gradient], pd.DataFrame, list[Exclusion]]:
    """Return what `measure_gradients` does, from wherever `analysis.gradients` says."""
    given = config.analysis.gradients
    if given is None:
        if run.bridge.empty:
            raise InputError(
                f"Run {run.uid[:8]} has no swings, which servo data need for their gradients; set "
                "analysis.gradients to a run that has them, or to { k12 = …, k13 = …, k23 = … }."
            )
        starts_s = run.dwells["start_s"].to_numpy(float)
        return measure_gradients(run.bridge, ticks, starts_s, held_rad, config)
    if any(effect.gradients for effect in config.effects):
        raise InputError(
            "An effect on the gradients needs the run's own swings; take out that one of the "
            "[[effects]], or analysis.gradients."
        )
    if isinstance(given, str):
        return _borrowed(run, held_rad, config)
    stated, zero = {}, np.zeros(1)
    for pair in PAIRS:
        k = getattr(given, f"k{pair}")
        u_F_rad = k.u or _BARE * abs(k.value) * run.is_real
        stated[pair] = Gradient(zero, np.array([k.value]), np.array([u_F_rad]), zero, 0.0, 0.0)
    return stated, pd.DataFrame(), []


def _borrowed(
    run: RunData, held_rad: float, config: Config
) -> tuple[dict[int, Gradient], pd.DataFrame, list[Exclusion]]:
    """Return the other run's gradients at this one's angle, and on its clock."""
    if (lender := run.lender) is None:
        raise InputError("The run in analysis.gradients is not at hand; use `bigg analyze`.")
    if lender.config.states("bridge.integration_time"):
        config = config.model_copy(update={"bridge": lender.config.bridge})
    lender_s, own_s = start_utc_s(lender), start_utc_s(run)
    # Without dates no drift can be followed, so all swings make one block.
    earlier_s, starts_s = 0.0, np.empty(0)
    if lender_s is not None and own_s is not None:
        earlier_s, starts_s = own_s - lender_s, lender.dwells["start_s"].to_numpy(float)
    try:
        found = measure_gradients(lender.bridge, Ticks(lender.ticks), starts_s, held_rad, config)
    except InputError as error:
        raise InputError(f"Run {lender.uid[:8]}, in analysis.gradients: {error}") from None
    gradients, swings, exclusions = found
    for pair, gradient in gradients.items():
        time_s, u_F_rad = gradient.time_s - earlier_s, gradient.u_k_F_rad
        if len(time_s) == 1:
            # The two main pairs drift together, but their errors count as independent.
            drift = math.sqrt(2) * _DRIFT_PER_S * (run.dwells["start_s"].mean() - time_s)
            u_F_rad = np.hypot(u_F_rad, drift * gradient.k_F_rad)
        gradients[pair] = replace(gradient, time_s=time_s, u_k_F_rad=u_F_rad)
    return gradients, swings, exclusions
