"""bluesky plans and stubs. They act only by messages, so they cannot tell twin from hardware."""

from bigg.plans.campaign import g_run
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

__all__ = [
    "dwell",
    "excite_swing",
    "find_equilibrium",
    "g_run",
    "gradient_block",
    "hold",
    "lock_servo",
    "measure_pair",
    "move_masses",
    "park",
    "recapture",
    "release",
]
