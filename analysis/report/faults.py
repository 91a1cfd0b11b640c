"""Which spans of a campaign's record show its faults."""

from bigg.analysis.reduction.spans import FaultSpan
from bigg.core.streams import ENVIRONMENT

MOST_CLOSE_UPS = 24
_MARGIN_S = 30.0
_LONGEST_S = 3600.0  # A long outage would hide the moment at which it began.


def close_ups(
    faults: list[FaultSpan], sample_s: float
) -> list[tuple[FaultSpan, tuple[float, float]]]:
    """Return at most `MOST_CLOSE_UPS`. If that is too few, the first of each source comes first.

    The environment is read every `sample_s`, so a fault of its sensors needs wider margins.
    """
    firsts = {fault.sources: fault.number for fault in reversed(faults)}
    chosen = sorted(faults, key=lambda fault: firsts[fault.sources] != fault.number)
    found = []
    for fault in sorted(chosen[:MOST_CLOSE_UPS], key=lambda fault: fault.number):
        is_slow = any(column in (ENVIRONMENT.names or ()) for column in fault.columns)
        margin_s = max(_MARGIN_S, 2 * sample_s * is_slow)
        until_s = min(fault.to_s, fault.logged_s + _LONGEST_S)
        found.append((fault, (fault.from_s - margin_s, until_s + margin_s)))
    return found
