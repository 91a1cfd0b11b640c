"""The bus: it gives each driver its link, over the right kind of port."""

import re
from pathlib import Path

from pyvisa import ResourceManager

from bigg.core.clock import Clock
from bigg.core.errors import InputError
from bigg.devices.drivers.link.addresses import canonical, gpib_bus
from bigg.devices.drivers.link.conversation import Link
from bigg.devices.drivers.link.ports import Framing, Port, SpedUpPort, VisaPort
from bigg.devices.drivers.link.prologix import Adapter, PrologixPort
from bigg.devices.drivers.link.transcript import RecordedPort, Transcript
from bigg.devices.drivers.remote_clock import RemoteClock


def open_visa(library: str) -> ResourceManager:
    """Return the resource manager of a pyvisa back end, such as "@py"."""
    try:
        return ResourceManager(library)
    except (OSError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f'visa_library = "{library}" cannot be loaded ({reason}); "@py" needs no other software'
        ) from None


class Bus:
    """What a driver gets to reach its instrument: links, and the bench's clock.

    In place of VISA's `manager` it takes a transcript, which then answers for the instruments.
    """

    def __init__(self, manager: ResourceManager | Transcript, clock: Clock) -> None:
        self.clock = clock
        self._manager = manager
        self._ports: dict[str, Port] = {}
        self._adapters: dict[str, Adapter] = {}

    def link(
        self,
        name: str,
        address: str,
        framing: Framing,
        timeout_s: float,
        *,
        adapter: str | None = None,
        transcript: Path | None = None,
    ) -> Link:
        """Return a link, not yet open. Those to one address share a session and a lock.

        `adapter` is a Prologix adapter's address, and `transcript` a file that gets every byte.
        """
        if adapter:
            _check_adapter(name, address, adapter)
        key = canonical(address)
        if key not in self._ports:
            port = self._port(address, framing, adapter, transcript is not None)
            self._ports[key] = (
                RecordedPort(port, address, transcript, self.clock) if transcript else port
            )
        return Link(name, address, self._ports[key], framing, timeout_s)

    def _port(self, address: str, framing: Framing, adapter: str | None, is_recorded: bool) -> Port:
        manager = self._manager
        if isinstance(manager, Transcript):
            return manager.port(address)
        if isinstance(self.clock, RemoteClock):
            return SpedUpPort(manager, address, framing, self.clock)
        if adapter:
            shared = self._adapters.setdefault(canonical(adapter), Adapter(manager, adapter))
            return PrologixPort(shared, address, self.clock)
        return VisaPort(manager, address, framing, keeps_fragments=is_recorded)


def _check_adapter(name: str, address: str, adapter: str) -> None:
    """PyVISA-py finds an instrument's adapter by the number of its board."""
    found = re.fullmatch(r"PRLGX-(?:TCPIP|ASRL)(\d*)::.+::INTFC", adapter, re.IGNORECASE)
    if not found:
        raise InputError(
            f'{name}.adapter = "{adapter}" is no Prologix address; give one such as '
            '"PRLGX-TCPIP0::host::INTFC" or "PRLGX-ASRL0::/dev/ttyUSB0::INTFC"'
        )
    board = f"GPIB{found[1] or 0}"
    if gpib_bus(address) != board:
        raise InputError(
            f'{name}.address = "{address}" is not behind {name}.adapter; '
            f'give its GPIB address with the adapter\'s number, as in "{board}::22::INSTR"'
        )
