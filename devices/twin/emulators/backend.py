"""A pyvisa back end whose instruments are emulators in this process, on a virtual clock."""

import itertools
from typing import Any, NamedTuple

from pyvisa import VisaIOError
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.highlevel import VisaLibraryBase

from bigg.core.clock import Clock
from bigg.devices.twin.emulators.base import Emulator, Trouble

_numbers = itertools.count(1)
_SUCCESS = StatusCode.success


class _Session(NamedTuple):
    emulator: Emulator
    attributes: dict[int, Any]


class InProcess(VisaLibraryBase):
    """Opens `TCPIP0::<name>::INSTR`. A read sleeps until its reply is due, or its time is up."""

    _emulators: dict[str, Emulator]
    _clock: Clock
    _open: dict[int, _Session]

    @classmethod
    def of(cls, emulators: dict[str, Emulator], clock: Clock) -> "InProcess":
        library: Any = cls(f"twin-{next(_numbers)}")  # pyvisa keeps one instance for each path.
        library._emulators, library._clock, library._open = emulators, clock, {}
        return library

    def open_default_resource_manager(self) -> tuple[Any, StatusCode]:
        return next(_numbers), _SUCCESS

    def open(self, session: Any, resource_name: str, *args: Any, **kwargs: Any) -> Any:
        emulator = self._emulators.get(resource_name.split("::")[1])
        if emulator is None or emulator.trouble == Trouble.DROPPED:
            raise VisaIOError(StatusCode.error_resource_not_found)
        number = next(_numbers)
        self._open[number] = _Session(emulator, {ResourceAttribute.timeout_value: 2000})
        return number, _SUCCESS

    def close(self, session: Any) -> StatusCode:
        self._open.pop(session, None)
        return _SUCCESS

    def clear(self, session: Any) -> StatusCode:
        self._open[session].emulator.clear()
        return _SUCCESS

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        emulator = self._open[session].emulator
        if emulator.trouble is Trouble.DROPPED:
            raise VisaIOError(StatusCode.error_connection_lost)
        emulator.receive(data)
        return len(data), _SUCCESS

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        (emulator, attributes), clock = self._open[session], self._clock
        timeout_s = attributes[ResourceAttribute.timeout_value] / 1000
        wait_s = emulator.due_s() - clock.now()
        if wait_s <= timeout_s:
            clock.sleep(wait_s)
            # The instrument may have been switched off meanwhile.
            data = emulator.take() if emulator.due_s() <= clock.now() + 1e-6 else b""
            if data and emulator.trouble is not Trouble.TORN:
                return data[:count], _SUCCESS
            timeout_s -= max(wait_s, 0.0)
        clock.sleep(timeout_s)
        raise VisaIOError(StatusCode.error_timeout)

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        return self._open[session].attributes.get(attribute, 0), _SUCCESS

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._open[session].attributes[attribute] = attribute_state
        return _SUCCESS

    def disable_event(self, session: Any, event_type: Any, mechanism: Any) -> StatusCode:
        return _SUCCESS

    discard_events = disable_event
