"""The ways in which the relays can connect the electrodes."""

from bigg.core.errors import InputError
from bigg.devices.drivers import roles

# Electrode 3 is the pendulum. A pair is named by its high and its low electrode.
CONNECTIONS = {
    "ground": frozenset({"1-ground", "2-ground", "3-ground"}),
    "drive": frozenset({"1-drive", "2-drive", "3-ground"}),
    "12": frozenset({"1-high", "2-low", "3-ground"}),
    "13": frozenset({"1-high", "3-low", "2-ground"}),
    "23": frozenset({"2-high", "3-low", "1-ground"}),
}


def contacts_of(connection: str) -> frozenset[str]:
    if connection not in CONNECTIONS:
        raise InputError(f"There is no connection {connection!r}; choose {', '.join(CONNECTIONS)}.")
    return CONNECTIONS[connection]


def present_connection(relays: roles.Relays) -> str:
    """Ask the relays which of `CONNECTIONS` they make. Any other state is "undefined"."""
    closed = relays.closed()
    return next((name for name, c in CONNECTIONS.items() if c == closed), "undefined")
