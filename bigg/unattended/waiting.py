"""The step of a programme at which someone turns or swaps the masses."""

import bluesky.plan_stubs as bps
from bluesky.utils import MsgGenerator

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.devices.bench import Bench
from bigg.plans import park, procedure
from bigg.store.runs import Run
from bigg.store.tables import recorded_config

WAIT = "wait_for_operator"
_MOVED_BY_MOTOR = {"angle_ccw", "angle_cw", "angle_near", "angle_far"}


@procedure
def wait_for_operator(bench: Bench, message: str = "") -> MsgGenerator[None]:
    """Park, in a run that dates the wait. Only a programme stops after it, so no queue lists it."""
    yield from bps.open_run({"note": str(message)})
    yield from park(bench)


def changed_by_hand(before: Config, after: Config) -> list[str]:
    """Return the keys of [masses] that differ, and that only a person can make true."""
    return [
        f"masses.{key}"
        for key, value in after.masses
        if key not in _MOVED_BY_MOTOR and value != getattr(before.masses, key)
    ]


def check_masses_unchanged(run: Run, runs: list[Run]) -> None:
    """Refuse to go on with a run on hardware if a later campaign shows other masses in place."""
    real = [other for other in runs if other.start.get("bench") == "hardware"]
    uids = [other.uid for other in real]
    for later in real[uids.index(run.uid) + 1 :] if run.uid in uids else ():
        is_measured = later.start.get("plan_name") == "g_run"
        if is_measured and (keys := changed_by_hand(recorded_config(run), recorded_config(later))):
            raise InputError(
                f"Run {later.uid[:8]} has since measured with another {', '.join(keys)}, so run "
                f"{run.uid[:8]} would go on with other masses; start a new run."
            )
