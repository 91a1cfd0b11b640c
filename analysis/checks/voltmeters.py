"""Whether the voltmeters kept their calibration, by their own account."""

from collections.abc import Iterator

from bigg.analysis.reduction.run_data import RunData
from bigg.core.doubts import Doubt
from bigg.core.streams import ILL_HEALTH

_FARTHEST_FROM_AUTOCAL_K = 2.5
_G_PPM_PER_K = 4  # Twice the drift of a 3458A's gain.


def temperatures(run: RunData) -> Iterator[Doubt]:
    """Doubt voltmeters that were far from the temperature at which they calibrated themselves."""
    table = run.tables.get("voltmeters")
    if table is None or "autocal_change" not in table:
        return
    if (change_K := table["autocal_change"].mean()) > _FARTHEST_FROM_AUTOCAL_K:
        yield Doubt(
            "autocal_temperature",
            f"A voltmeter was on average {change_K:.1f} K from the temperature of its last "
            f"autocalibration, so G may be off by {_G_PPM_PER_K * change_K:.0f} ppm.",
            "Check the settings in [autocal].",
        )


def complaints(run: RunData) -> Iterator[Doubt]:
    """Doubt a voltmeter that has reported ill health. The run goes on, and uses its readings."""
    log = run.log
    reports = log[(log["code"] == ILL_HEALTH) & log["source"].isin(["voltmeter1", "voltmeter2"])]
    for source, message in reports.drop_duplicates("source")[["source", "message"]].to_numpy():
        yield Doubt(
            "voltmeter_unhealthy",
            f"During the run, {source} {message.rstrip('.')}. Its later readings are used, and may "
            "be wrong.",
            "Check its calibration.",
        )
