"""What a VISA address says about where an instrument is."""

import contextlib
import re

from pyvisa import rname


def canonical(address: str) -> str:
    """Return one spelling for "GPIB::22" and "gpib0::22::INSTR". An alias stays as it is."""
    with contextlib.suppress(ValueError):
        address = rname.to_canonical_name(address.upper())
    return address.upper()


def gpib_bus(address: str) -> str | None:
    """Return the GPIB interface or LAN gateway through which an address leads, if any.

    >>> gpib_bus("GPIB::22"), gpib_bus("TCPIP::gateway.example::gpib0,22::INSTR")
    ('GPIB0', 'the gateway gateway.example')
    """
    address = canonical(address)
    if gateway := re.match(r"TCPIP\d*::(.+)::[A-Z]+\d*,\d+", address):
        return f"the gateway {gateway[1].lower()}"
    board = re.match(r"GPIB\d+", address)
    return board[0] if board else None
