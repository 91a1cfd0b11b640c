"""Other settings for one plan, on a bench that stays open."""

from contextlib import suppress

import bluesky.preprocessors as bpp
from bluesky.utils import MsgGenerator

from bigg.core.config import Settings, revise
from bigg.core.config.base import flatten
from bigg.core.config.model import ANALYSIS_TABLES
from bigg.core.errors import BiggError, InputError
from bigg.core.rules import check_bench
from bigg.devices.bench import Bench
from bigg.plans.support.messages import Returned, insist

# The drivers, the loop's clock and the twin's truth take the other settings as the bench opens.
_FREE_TABLES = {"schedule", "swing", "switches", "servo", "watch", "autocal", *ANALYSIS_TABLES}
_FIXED_KEYS = ("servo.frame_time", "servo.frames_per_tick")


def with_settings(
    bench: Bench, plan: MsgGenerator[Returned], settings: Settings
) -> MsgGenerator[Returned]:
    """Run `plan` with these keys changed, and then change them back."""
    switches, before = bench.switches, bench.switches.configured
    config = revise(before, settings=settings)
    old, new = dict(flatten(before.model_dump())), dict(flatten(config.model_dump()))
    for key in new | old:
        is_free = key.partition(".")[0] in _FREE_TABLES or key == "actuator.bias"
        if old.get(key) != new.get(key) and (key in _FIXED_KEYS or not is_free):
            raise InputError(
                f"{key} is fixed while the bench is open; "
                "give it to bigg.run, to a new Session or to `bigg shell --set`."
            )
    check_bench(config)

    def changed() -> MsgGenerator[Returned]:
        switches.configure(config)
        try:
            yield from insist(bench, switches, {})
            return (yield from plan)
        finally:
            switches.configure(before)

    def change_back() -> MsgGenerator[None]:
        with suppress(BiggError):  # The next plan tries again.
            yield from insist(bench, switches, {})

    return bpp.finalize_wrapper(changed(), change_back)
