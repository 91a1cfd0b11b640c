"""The tables of the exchange folder."""

from bigg.analysis.files.columns import Column
from bigg.analysis.files.table import MAX_ROWS
from bigg.core.methods import METHODS, POSITIONS

MAX_FRAMES = 15 * MAX_ROWS


def _readings(*names: str) -> list[Column]:
    return [Column(name, "reading") for name in names]


TIME = Column("time_s", "time", required=True)
ANGLE = Column("angle_rad", "reading", required=True)
VOLTAGES = ("v1_V", "v2_V", "alpha_rad")

TABLES = {
    "dwells": [
        Column("start_s", "time", required=True),
        Column("end_s", "time", required=True),
        Column("position", "choice", required=True, choices=(*POSITIONS, "other")),
        Column("mode", "choice", required=True, choices=tuple(METHODS)),
        *_readings("angle_rad", "v1_V", "v2_V", "carousel_deg", "period_s", "amplitude_rad"),
        Column("restart", "whole", dtype="i8"),
        Column("excluded", "text"),
        Column("switch_*", "state"),
    ],
    "ticks": [
        TIME,
        ANGLE,
        *_readings(*VOLTAGES, "estimate_rad", "setpoint_rad", "torque_Nm", "injected_Nm"),
        *_readings("dac1_V", "dac2_V"),
        Column("regime", "whole", dtype="u1"),
        Column("flags", "whole", dtype="u1"),
    ],
    "bridge": [
        TIME,
        Column("swing", "whole", required=True, dtype="i8"),
        Column("pair", "whole", required=True, choices=("12", "13", "23"), dtype="u1"),
        Column("capacitance_F", "reading", required=True),
        *_readings("loss_S"),
    ],
    "environment": [
        TIME,
        *_readings("utc_s", "disc_K", "carousel_K", "room_K", "pressure_Pa"),
        Column("*", "channel"),
    ],
    "log": [TIME, *(Column(name, "text") for name in ("kind", "source", "message", "code"))],
    "frames": [TIME, ANGLE, Column("valid", "whole", choices=("0", "1"), dtype="?")],
}
