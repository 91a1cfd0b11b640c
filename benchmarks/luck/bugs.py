"""Bugs to plant, each with the rule that must catch it. A check that cannot fail proves nothing."""

import secrets
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from bigg.analysis.fits import bursts
from bigg.devices.instruments.electrodes import Electrodes
from bigg.devices.runtime.recorder import Recorder
from bigg.devices.safety.guard import Guard
from bigg.session import assembly
from luck.computer import around


def _relays_first(join: Any, electrodes: Any, connection: str) -> bool:
    if electrodes.present() == "drive" != connection:
        electrodes.relays.driver.open(["1-drive"])
    return join(electrodes, connection)


def _only_safe(enter: Any, guard: Guard, state: str) -> None:
    enter(guard, "safe" if state == "recovered" else state)


def _new_seed(twin: Any, config: Any, root: Any, seed: int, start_s: float) -> Any:
    return twin(config, root, secrets.randbelow(2**31) if start_s else seed, start_s)


BUGS: dict[str, tuple[str, Callable[[], Any]]] = {
    "live_relays": ("interlock", lambda: around(Electrodes, "join", _relays_first)),
    "no_flush": ("lost", lambda: around(Recorder, "secure", _secure_unless_dwelling)),
    "no_set_up": ("endless", lambda: around(Guard, "enter", _only_safe)),
    "no_bandwidth": ("wrong", lambda: patch.object(bursts, "bandwidth_factor", lambda *_: 1.0)),
    "new_seed": ("unrepeatable", lambda: around(assembly, "_twin", _new_seed)),
}


def _secure_unless_dwelling(secure: Any, recorder: Recorder) -> None:
    if "dwell" not in recorder.activity.get():
        secure(recorder)
