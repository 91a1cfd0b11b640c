"""The capacitance bridge."""

import math
from collections.abc import Callable
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InputError, InterlockError
from bigg.core.schedule import swing_s
from bigg.core.streams import PAIRS
from bigg.devices.instruments.electrodes import Electrodes
from bigg.devices.runtime.device import MethodSignal
from bigg.devices.watch.watch import Detector, Watch

OPEN_CIRCUIT_F = 1e-14
_TOLERANCE = 0.02  # Of a capacitance, beyond what a swing sweeps. A wrong contact does far more.
_LEAST_RISE = 1e-3  # Likewise, beyond what it sweeps between two readings.
_SWEEP = 3.0  # In amplitudes, from end to end: the swing and its gradient may each be 20 % larger.


class Bridge(Detector):
    """Triggering it takes one reading. Setting `pair` connects that, and records a swing."""

    capacitance = Cpt(MethodSignal, units="F", kind="hinted")
    loss = Cpt(MethodSignal, units="S")
    last_swing = Cpt(MethodSignal, latest=0, is_settable=True, kind="omitted")
    pair = Cpt(MethodSignal, latest=0, setter="_record_one", kind="omitted")

    def __init__(self, watch: Watch, electrodes: Electrodes, **kwargs: Any) -> None:
        super().__init__(watch, **kwargs)
        self._driver, self._electrodes = electrodes.relays.bridge, electrodes
        self.recorder = watch.recorder
        self._usual_F: dict[int, float] = {}
        self._proven: set[int] = set()  # Pairs whose readings would show a ground that is lost.
        self.read_on: Callable[[float], list[tuple[float, float]]] = lambda until_s: []
        """Times and capacitances of further readings, without the driver. Only the twin has any."""

    def measure(self) -> None:
        connection = self._electrodes.present()
        if connection not in map(str, PAIRS):
            raise InterlockError(
                f"The bridge is not connected: the relays stand at {connection!r}; "
                "set bench.electrodes.connection to '12', '13' or '23' first."
            )
        self._driver.verify()
        self._driver.excite(True)
        self._take(int(connection))

    def _take(self, pair: int) -> tuple[float, float]:
        capacitance_F, loss_S = self._driver.read()
        self.capacitance.latest, self.loss.latest = capacitance_F, loss_S
        usual_F = self._usual_F.get(pair, capacitance_F)
        is_unusual = abs(capacitance_F - usual_F) > _TOLERANCE * usual_F + self._swept_F(pair)
        if capacitance_F < OPEN_CIRCUIT_F or is_unusual:
            expected = f", not {usual_F * 1e12:.3f} pF" if pair in self._usual_F else ""
            raise Fault(
                "relays",
                f"pair {pair} reads {capacitance_F * 1e12:.3f} pF{expected}; "
                "a contact may be stuck",
                "stuck_relay",
            )
        return capacitance_F, loss_S

    def _swept_F(self, pair: int) -> float:
        return _SWEEP * self.config.swing.amplitude * abs(self.config.setting(f"actuator.k{pair}"))

    def _record_one(self, pair: int) -> None:
        self.connect(pair)
        self.record_swing()

    def connect(self, pair: int) -> None:
        """Switch the drive off, join the bridge to a pair, and give it its voltage."""
        if str(pair) not in map(str, PAIRS):
            raise InputError(f"There is no pair {pair!r}; choose 12, 13 or 23.")
        self._electrodes.join(str(pair))
        self._driver.verify()
        self._driver.excite(True)
        self.pair.latest = int(pair)

    def record_swing(self) -> None:
        """Record one swing of the pair that `connect` has joined."""
        clock, pair = self.clock, self.pair.latest
        self.last_swing.latest = number = self.last_swing.latest + 1
        if pair not in self._proven and self.config.watch.prove_ground:
            grounded_F, floating_F = self.prove_ground(pair)
            self._usual_F.setdefault(pair, grounded_F)
            if floating_F - grounded_F > 2 * (_TOLERANCE * grounded_F + self._swept_F(pair)):
                self._proven.add(pair)
        half_s = self.config.bridge.integration_time / 2
        start_s = now_s = seen_s = clock.now()
        look_s = self.config.look_s
        end_s = start_s + swing_s(self.config)
        while now_s < end_s:
            capacitance_F, loss_S = self._take(pair)
            now_s = clock.now()
            readings = [(now_s, capacitance_F)]
            if now_s < end_s:
                readings += self.read_on(min(end_s, seen_s + look_s))
            rows = [
                (time_s - half_s, number, pair, value_F, loss_S) for time_s, value_F in readings
            ]
            self.recorder.append("bridge", rows)
            if now_s - seen_s > look_s:
                self._watch.look(seen_s)
                seen_s = now_s
            self.jobs.sleep(0)  # This also reads the signals that suspenders watch.
        self._driver.verify()  # Someone may have used its front panel meanwhile.
        # The twin is spared these queries: its readings show all that can befall its relays.
        if self.config.bench != "twin" and not self._electrodes.is_joined(str(pair)):
            raise Fault("relays", "a contact or a generator changed during a swing", "wrong_state")
        self._watch.look(seen_s)
        self._usual_F.setdefault(pair, capacitance_F)

    def prove_ground(self, pair: int) -> tuple[float, float]:
        """Return the pair's capacitance with the third electrode grounded, and with it floating.

        Left floating, it adds a path in series, and the gradient comes out percents wrong with
        nothing else amiss. So lifting its ground must raise the reading.
        """
        bridge, relays = self._driver, self._electrodes.relays.driver
        (third,) = set("123") - set(str(pair))
        readings_F = []
        for switch in (relays.open, relays.close_contacts):
            bridge.excite(False)
            switch([f"{third}-ground"])
            bridge.excite(True)
            readings_F.append(bridge.read()[0])
        floating_F, grounded_F = readings_F
        turn_rad = math.tau * self.config.bridge.integration_time / self.config.period_s
        least_F = _LEAST_RISE * grounded_F + self._swept_F(pair) * min(turn_rad, 1)
        if not (grounded_F > OPEN_CIRCUIT_F and floating_F - grounded_F > least_F):
            raise Fault(
                "relays",
                f"pair {pair} reads {grounded_F * 1e12:.3f} pF, and {floating_F * 1e12:.3f} pF "
                f"without the contact {third}-ground; a contact may be stuck (watch.prove_ground)",
                "stuck_relay",
            )
        return grounded_F, floating_F
