"""GPIB through a Prologix adapter, which PyVISA-py reaches only once the adapter itself is open."""

import threading
from typing import Any

from pyvisa import ResourceManager
from pyvisa.constants import ResourceAttribute, SerialTermination

from bigg.core.clock import Clock
from bigg.devices.drivers.link.ports import Medium, Port, close_resource, open_resource

_LONGEST_WAIT_S = 3.0  # The adapter cannot be told to wait longer for an instrument to talk.


class Adapter:
    """One adapter, and the sessions behind it. They talk one at a time, and close together."""

    def __init__(self, manager: ResourceManager, address: str) -> None:
        self.lock = threading.RLock()
        self._manager, self._address = manager, address
        self._own: Any = None
        self._instruments: dict[str, Any] = {}

    def instrument(self, address: str, timeout_s: float) -> Any:
        """Return the open session of an instrument."""
        if self._own is None:
            self._own = open_resource(self._manager, self._address, timeout_s)
        if address not in self._instruments:
            self._instruments[address] = self._manager.open_resource(address)
            self._instruments[address].clear()
        return self._instruments[address]

    def prepare_read(self, is_binary: bool, timeout_s: float) -> None:
        """Time-out and termination are the adapter's settings, not those of an instrument."""
        own = self._own
        own.timeout = 1000 * timeout_s
        own.set_visa_attribute(ResourceAttribute.termchar_enabled, not is_binary)
        if self._address.upper().startswith("PRLGX-ASRL"):
            ending = SerialTermination.none if is_binary else SerialTermination.termination_char
            own.set_visa_attribute(ResourceAttribute.asrl_end_in, ending)
        # PyVISA-py leaves this at 50 ms. It also lets an instrument talk only after a write.
        wait_ms = max(round(1000 * min(timeout_s, _LONGEST_WAIT_S)), 1)
        own.visalib.write(own.session, f"++read_tmo_ms {wait_ms}\n".encode())

    def close(self) -> None:
        resources = [*self._instruments.values(), self._own] if self._own else []
        self._own, self._instruments = None, {}
        for resource in resources:
            close_resource(resource)


class PrologixPort(Port):
    """One GPIB address behind an adapter."""

    def __init__(self, adapter: Adapter, address: str, clock: Clock) -> None:
        super().__init__()
        self.lock = adapter.lock
        self._adapter, self._address, self._clock = adapter, address, clock

    def open(self, timeout_s: float) -> Medium:
        self._adapter.instrument(self._address, timeout_s)
        return Medium.BUS

    def send(self, data: bytes, timeout_s: float) -> None:
        self._adapter.instrument(self._address, timeout_s).write_raw(data)

    def receive(self, count: int | None, timeout_s: float, takes_s: float = 0.0) -> bytes:
        instrument = self._adapter.instrument(self._address, timeout_s)
        early_s = max(takes_s - _LONGEST_WAIT_S / 2, 0.0)
        self._clock.sleep(early_s)  # Or the adapter would give up before a slow reading is done.
        self._adapter.prepare_read(count is not None, timeout_s + takes_s - early_s)
        return self._whole_line(instrument) if count is None else instrument.read_bytes(count)

    def close(self) -> None:
        super().close()
        self._adapter.close()
