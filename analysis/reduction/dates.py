"""How a campaign's own times relate to the clock."""

from bigg.analysis.reduction.run_data import RunData
from bigg.core.times import Clocks


def clocks_of(run: RunData) -> Clocks | None:
    """Return every dated moment, since the clock may have stepped; None for data without dates."""
    if "utc_s" in run.environment and len(dated := run.environment[["utc_s", "time_s"]].dropna()):
        return dated["utc_s"].tolist(), dated["time_s"].tolist()
    begun_s = run.metadata.get("time")
    is_dated = isinstance(begun_s, int | float) and "imported" not in run.metadata
    return ([run.metadata["time"]], [0.0]) if is_dated else None


def start_utc_s(run: RunData) -> float | None:
    """Return the POSIX time of the campaign's time 0; None for data without dates."""
    clocks = clocks_of(run)
    return None if clocks is None else clocks[0][0] - clocks[1][0]
