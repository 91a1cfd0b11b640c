"""Gradients that `analysis.gradients` takes from another run, or states."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bigg.analysis.reduction.dates import start_utc_s
from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.reduction.gradients import Gradient, measure_gradients
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.ticks import Ticks
from bigg.core.config import Config
from bigg.core.config.base import Measured
from bigg.core.errors import InputError
from bigg.core.streams import PAIRS

_BARE = 0.01  # The relative uncertainty of a gradient that has none: it may be the design's figure.
_DRIFT_PER_S = 50e-6 / 86400  # Assumed where one block cannot show it: what 2 K do to aluminium.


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
    stated = {pair: _stated(getattr(given, f"k{pair}"), run.is_real) for pair in PAIRS}
    return stated, pd.DataFrame(), []


def _stated(k: Measured, is_real: bool) -> Gradient:
    u_F_rad = k.u or _BARE * abs(k.value) * is_real
    return Gradient(np.zeros(1), np.array([k.value]), np.array([u_F_rad]), np.zeros(1), 0.0, 0.0)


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
