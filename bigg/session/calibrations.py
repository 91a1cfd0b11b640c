"""Whether the calibrations will hold for a run that is about to begin."""

import time
from collections.abc import Iterator
from typing import Any

from bigg.analysis.budget.certificates import calibrations_for, first_uses
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.store import Store


def check_calibrations(
    config: Config, store: Store, duration_s: float
) -> tuple[list[dict[str, Any]], list[Doubt]]:
    """Return the bare voltmeter factors with the conditions of their first run, and all doubts."""

    def starts() -> Iterator[dict[str, Any]]:
        yield from (run.start for run in store.runs())

    uses = first_uses(config, starts())
    span_s = time.time(), time.time() + duration_s
    return uses, list(calibrations_for(config, config, span_s, uses).doubts)
