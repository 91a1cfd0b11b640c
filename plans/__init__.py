"""bluesky plans and stubs. They act only by messages, so they cannot tell twin from hardware."""

from bigg.plans.campaign import g_run
from bigg.plans.commission import commission
from bigg.plans.response import loop_response
from bigg.plans.stubs import (
    dwell,
    excite_swing,
    find_equilibrium,
    gradient_block,
    hold,
    lock_servo,
    measure_pair,
    move_masses,
    park,
    recapture,
    release,
)
from bigg.plans.support.steps import retry, take_row
from bigg.plans.survey import find_extrema, noise_spectrum
from bigg.plans.wrapper import procedure

__all__ = [
    "commission",
    "dwell",
    "excite_swing",
    "find_equilibrium",
    "find_extrema",
    "g_run",
    "gradient_block",
    "hold",
    "lock_servo",
    "loop_response",
    "measure_pair",
    "move_masses",
    "noise_spectrum",
    "park",
    "procedure",
    "recapture",
    "release",
    "retry",
    "take_row",
]
