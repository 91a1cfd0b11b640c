"""The socket on which any of our servers listens."""

import socket

from bigg.core.errors import InputError


def listen(host: str, port: int, options: str = "--port or --host") -> socket.socket:
    """Return a listening socket; port 0 takes a free one. A refusal names the `options` to try."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # The second is for a name that cannot be encoded.
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot listen on {host}:{port}: {cause}; choose another {options}."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Else 40 ms a request.
    return listener
