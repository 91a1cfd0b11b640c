"""The capacitance bridge."""

import math
from typing import TYPE_CHECKING

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InterlockError
from bigg.core.schedule import swing_s
from bigg.core.streams import PAIRS
from bigg.devices.runtime.base import Live, Part
from bigg.devices.runtime.status import Status

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

OPEN_CIRCUIT_F = 1e-14
_TOLERANCE = 0.02  # A swing changes a capacitance by 0.2 %, a wrong contact by far more.
_STORE_EVERY_S = 4.0


class Bridge(Part):
    """Triggering it takes one reading. Setting `swing` to a number records a whole swing."""

    capacitance = Cpt(Live, getter="_capacitance", units="F", kind="hinted")
    loss = Cpt(Live, getter="_loss", units="S")
    last_swing = Cpt(Live, getter="_last_swing", setter="_count_from", kind="omitted")
    swing = Cpt(Live, getter="_last_swing", setter="_record_swing", kind="omitted")

    def __init__(self, bench: "Bench", *, name: str) -> None:
        super().__init__(bench, name=name)
        self._reading = math.nan, math.nan
        self._number = 0
        self._usual_F: dict[int, float] = {}
        self._proven: set[int] = set()  # Pairs whose readings would show a ground that is lost.

    def trigger(self) -> Status:
        def take_one() -> None:
            self._take(self._excite())

        return self.bench.jobs.submit(self, take_one)

    def _excite(self) -> int:
        connection = self.bench.relays.present()
        if connection not in map(str, PAIRS):
            raise InterlockError(
                f"The bridge is not connected: the relays stand at {connection!r}; "
                "set bench.electrodes.connection to '12', '13' or '23' first."
            )
        self.bench.drivers.bridge.verify()
        self.bench.drivers.bridge.excite(True)
        return int(connection)

    def _take(self, pair: int) -> tuple[float, float]:
        self._reading = capacitance_F, _ = self.bench.drivers.bridge.read()
        usual_F = self._usual_F.get(pair, capacitance_F)
        if capacitance_F < OPEN_CIRCUIT_F or abs(capacitance_F - usual_F) > _TOLERANCE * usual_F:
            expected = f", not {usual_F * 1e12:.3f} pF" if pair in self._usual_F else ""
            raise Fault(
                "relays",
                f"pair {pair} reads {capacitance_F * 1e12:.3f} pF{expected}; "
                "a contact may be stuck",
            )
        return self._reading

    def _record_swing(self, number: int) -> None:
        bench = self.bench
        clock, recorder = bench.clock, bench.recorder
        self._number, pair = number, self._excite()
        if pair not in self._proven and bench.config.watch.prove_ground:
            grounded_F, floating_F = bench.watch.prove_ground(pair)
            self._usual_F.setdefault(pair, grounded_F)
            if floating_F > (1 + 2 * _TOLERANCE) * grounded_F:
                self._proven.add(pair)
        half_s = bench.config.bridge.integration_time / 2
        start_s = now_s = seen_s = clock.now()
        look_s = bench.config.look_s
        end_s = start_s + swing_s(bench.config)
        # A real bench may lose only seconds to a kill.
        batch_s = math.inf if clock.simulated else _STORE_EVERY_S
        rows: list[tuple[float, ...]] = []
        try:
            while now_s < end_s:
                capacitance_F, loss_S = self._take(pair)
                now_s = clock.now()
                rows.append((now_s - half_s, number, pair, capacitance_F, loss_S))
                if now_s - rows[0][0] > batch_s:
                    recorder.append("bridge", rows)
                    rows = []
                if now_s - seen_s > look_s:
                    bench.watch.look(seen_s)
                    seen_s = now_s
                bench.jobs.check()
        finally:
            recorder.append("bridge", rows)
        bench.watch.look(seen_s)
        self._usual_F.setdefault(pair, capacitance_F)

    def _capacitance(self) -> float:
        return self._reading[0]

    def _loss(self) -> float:
        return self._reading[1]

    def _last_swing(self) -> int:
        return self._number

    def _count_from(self, number: int) -> None:
        self._number = number
