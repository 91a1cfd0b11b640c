"""How a driver reaches its instrument: a `Bus` gives it a `Link`, which talks through a port."""

from bigg.devices.drivers.link.addresses import canonical
from bigg.devices.drivers.link.bus import Bus, open_visa
from bigg.devices.drivers.link.faults import (
    BadReply,
    Complaint,
    InstrumentFault,
    NoReply,
    Overload,
    Unreachable,
)
from bigg.devices.drivers.link.ports import Framing

__all__ = [
    "BadReply",
    "Bus",
    "Complaint",
    "Framing",
    "InstrumentFault",
    "NoReply",
    "Overload",
    "Unreachable",
    "canonical",
    "open_visa",
]
