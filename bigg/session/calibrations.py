"""Whether the calibrations will hold for a run that is about to begin."""

import time
from collections.abc import Iterator
from typing import Any

from bigg.analysis.budget.certificates import choose, first_uses, reused
from bigg.core.config import Config
from bigg.store import Store


def check_calibrations(
    config: Config, store: Store, duration_s: float
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the bare voltmeter factors with the conditions of their first run, and all doubts."""

    def starts() -> Iterator[dict[str, Any]]:
        yield from (run.start for run in store.runs())

    uses = first_uses(config, starts())
    chosen = choose(config.certificates, config, (time.time(), time.time() + duration_s))
    return uses, [*chosen.doubts, *reused(uses, chosen, config, config)]
