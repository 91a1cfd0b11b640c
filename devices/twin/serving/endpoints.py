"""An emulator on a loopback socket or a pseudo-terminal. Nothing here ever blocks."""

import contextlib
import os
import selectors
import socket
from collections import deque

from bigg.devices.twin.emulators.base import Emulator, Trouble

_UNREAD_REPLIES = 200  # As in a serial port's buffer, the oldest are lost beyond this.


def listener(selector: selectors.BaseSelector, accept: object) -> socket.socket:
    """Return a socket that listens on a free loopback port, and calls `accept` when asked."""
    server = socket.create_server(("127.0.0.1", 0))
    server.setblocking(False)
    selector.register(server, selectors.EVENT_READ, accept)
    return server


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

    def close(self) -> None:
        raise NotImplementedError

    def _write(self, data: bytes) -> int:
        raise NotImplementedError

    def _received(self, data: bytes) -> None:
        self.expected -= len(data)
        self.emulator.receive(data)


class SocketEndpoint(Endpoint):
    """It serves one client. A new connection ends the last, and acts as a device clear."""

    def __init__(self, emulator: Emulator, selector: selectors.BaseSelector) -> None:
        super().__init__(emulator, selector)
        self._server = listener(selector, self._accept)
        self._client: socket.socket | None = None
        self.address = f"TCPIP0::127.0.0.1::{self._server.getsockname()[1]}::SOCKET"

    def drop(self) -> None:
        if self._client:
            self._selector.unregister(self._client)
            self._client.close()
            self._client = None

    def close(self) -> None:
        self.drop()
        self._server.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client, _ = self._server.accept()
            self._read()
            self.drop()
            self.emulator.clear()
            self.replies.clear()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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
        # Keeping the client's end open too lets clients come and go.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        selector.register(self._ours, selectors.EVENT_READ, self._read)
        self.address = f"ASRL{os.ttyname(self._theirs)}::INSTR"

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._received(os.read(self._ours, 1 << 12))

    def _write(self, data: bytes) -> int:
        return os.write(self._ours, data)
