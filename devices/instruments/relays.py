"""The relays, with the interlocks that keep the drive away from the bridge."""

import math
from collections.abc import Sequence
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InterlockError
from bigg.devices.drivers import roles
from bigg.devices.instruments.autocal import wait_for_autocal
from bigg.devices.instruments.connections import contacts_of, present_connection
from bigg.devices.instruments.generator import Generator
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal

DEAD_V = 0.1  # A voltmeter that reads less reads zero.


class Relays(BenchDevice):
    """The high-voltage relays. They switch only when all is dead, and break before they make."""

    connection = Cpt(MethodSignal, getter="present", setter="switch")

    def __init__(
        self,
        context: Context,
        driver: roles.Relays,
        generators: Sequence[Generator],
        bridge: roles.Bridge,
        **kwargs: Any,
    ) -> None:
        super().__init__(context, **kwargs)
        self._driver, self._generators, self._bridge = driver, generators, bridge

    def present(self) -> str:
        return present_connection(self._driver)

    def switch(self, connection: str) -> None:
        driver, wanted = self._driver, contacts_of(str(connection))
        if live := [g.name for g in self._generators if g.is_on()]:
            raise InterlockError(
                f"The relays do not switch while {live[0]} is on; "
                "set bench.electrodes.connection instead, which turns the drive off first."
            )
        try:
            self._bridge.excite(False)
        except Fault as fault:
            if connection != "ground":  # A dead bridge must not keep the bench from parking.
                raise
            self._faults.note(fault)
        self._confirm_dead()
        if surplus := driver.closed() - wanted:
            driver.open(surplus)
        driver.close_contacts(wanted)
        if driver.closed() != wanted:
            raise Fault(
                self.name, f"closed {sorted(driver.closed())}, not {sorted(wanted)}", "stuck_relay"
            )

    def _confirm_dead(self) -> None:
        """Wait until both voltmeters read zero in a tick that began after this call."""
        wait_for_autocal(self.context)
        tick_s = self.config.tick_s
        since_s = self.clock.now() + tick_s / 2
        found, is_away = "nothing", False
        grace_s = self.config.watch.grace * self.jobs.may_wait  # For a voltmeter that is away.
        for count in range(12 + round(grace_s / tick_s)):
            if count >= 12 and not is_away:
                break
            self.jobs.sleep(tick_s)
            if len(ticks := self._runner.ticks(since_s)):
                v1_V, v2_V = ticks[-1]["v1_V"], ticks[-1]["v2_V"]
                if v1_V < DEAD_V and v2_V < DEAD_V:  # False for NaN too.
                    return
                found = f"{v1_V:.3g} V and {v2_V:.3g} V"
                is_away = math.isnan(v1_V + v2_V)
        if is_away:
            raise Fault(self.name, "not switched, since a voltmeter gives no reading", "no_voltage")
        raise Fault(
            self.name,
            f"not switched, since the voltmeters read {found} instead of zero",
            "still_live",
        )
