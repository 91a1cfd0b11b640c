"""An emulator on a loopback socket or a pseudo-terminal. Nothing here ever blocks."""

import contextlib
import io
import os
import selectors
import socket
import weakref
from collections import deque
from collections.abc import Callable

from bigg.core.listening import listen
from bigg.devices.twin.emulators.base import Emulator, Trouble

_UNREAD_REPLIES = 200  # As in a serial port's buffer, the oldest are lost beyond this.


def serve_clients(selector: selectors.BaseSelector, take: Callable[[socket.socket], None]) -> int:
    """Listen on a free loopback port, and return it. `take` gets each new connection."""
    server = listen("127.0.0.1", 0)
    server.setblocking(False)

    def accept() -> None:
        with contextlib.suppress(OSError):
            client, _ = server.accept()
            client.setblocking(False)
            take(client)

    selector.register(server, selectors.EVENT_READ, accept)
    return server.getsockname()[1]


class Endpoint:
    address: str

    def __init__(self, emulator: Emulator, selector: selectors.BaseSelector) -> None:
        self.emulator, self._selector = emulator, selector
        self.replies: deque[bytes] = deque(maxlen=_UNREAD_REPLIES)
        """Those that were due, and are not yet sent."""
        self.expected = 0
        """Bytes that clients say they have sent, less those that have arrived."""

    def send_reply(self) -> int:
        """Send the oldest reply, and return how many bytes went out."""
        data = self.replies.popleft()
        if self.emulator.trouble != Trouble.DROPPED:
            with contextlib.suppress(OSError):  # Nobody listens.
                return self._write(data)
        return 0

    def drop(self) -> None:
        """Break the connection, where there is one to break."""

    def _write(self, data: bytes) -> int:
        raise NotImplementedError

    def _received(self, data: bytes) -> None:
        self.expected -= len(data)
        self.emulator.receive(data)


class SocketEndpoint(Endpoint):
    """It serves one client. A new connection ends the last, and acts as a device clear."""

    def __init__(self, emulator: Emulator, selector: selectors.BaseSelector) -> None:
        super().__init__(emulator, selector)
        self._client: socket.socket | None = None
        self.address = f"TCPIP0::127.0.0.1::{serve_clients(selector, self._take)}::SOCKET"

    def drop(self) -> None:
        if self._client:
            self._selector.unregister(self._client)
            self._client.close()
            self._client = None

    def _take(self, client: socket.socket) -> None:
        self._read()
        self.drop()
        self.emulator.clear()
        self.replies.clear()
        self._selector.register(client, selectors.EVENT_READ, self._read)
        self._client = client

    def _read(self) -> None:
        try:
            data = self._client.recv(1 << 16) if self._client else b""
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._received(data)
        else:
            self.drop()

    def _write(self, data: bytes) -> int:
        return self._client.send(data) if self._client else 0


class TerminalEndpoint(Endpoint):
    """A serial port, which ignores the baud rate. Not on Windows."""

    def __init__(self, emulator: Emulator, selector: selectors.BaseSelector) -> None:
        import tty

        super().__init__(emulator, selector)
        self._ours, theirs = os.openpty()
        weakref.finalize(self, os.close, theirs)  # While that is open, clients can come and go.
        tty.setraw(theirs)
        os.set_blocking(self._ours, False)
        selector.register(io.FileIO(self._ours), selectors.EVENT_READ, self._read)
        self.address = f"ASRL{os.ttyname(theirs)}::INSTR"

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._received(os.read(self._ours, 1 << 12))

    def _write(self, data: bytes) -> int:
        return os.write(self._ours, data)
