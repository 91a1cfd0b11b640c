"""The monitor's web server. It answers with four fixed things, and changes nothing."""

import ipaddress
import json
import re
import socket
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qs

from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.monitor.results import Results
from bigg.monitor.status import read_snapshots, status
from bigg.store import Store

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "X-Content-Type-Options": "nosniff",
}


class Monitor(ThreadingHTTPServer):
    """Serves the page of `store` from `serve_forever`. `revise` may change a run's settings."""

    def __init__(
        self,
        store: Store,
        host: str = "127.0.0.1",
        port: int = 0,
        revise: Callable[[Config], Config] = lambda config: config,
    ) -> None:
        if store.root.is_file():
            raise InputError(f"the store {store.root} is a file; name a folder with --store")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"cannot listen on {host}:{port}: {cause}; choose another --port or --host"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        self._root, self._results = store.root, Results(store, revise)
        for name, snapshot in list(read_snapshots(self._root).items())[:1]:
            self._results.renew(name, snapshot)  # So that the very first page is whole.

    def status(self, wanted: str = "") -> dict[str, Any]:
        return status(read_snapshots(self._root), wanted, self._results)

    def admits(self, host: str) -> bool:
        """On loopback, answer only to its own names: another site can point its name here."""
        name = re.sub(r":\d*$", "", host).strip("[]")
        return not _is_loopback(str(self.server_address[0])) or _is_loopback(name)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own asks the DNS, which is slow if offline.

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A phone that went to sleep.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.admits(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, "Use localhost, or start the monitor with --host")
        elif path == "/status.json":
            shown = self.server.status(parse_qs(query).get("run", [""])[0])
            self._send(json.dumps(shown).encode(), "application/json")
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send((files(__package__) / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (headers | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _is_loopback(name: str) -> bool:
    try:
        return name.lower() == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
