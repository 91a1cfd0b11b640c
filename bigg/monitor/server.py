"""The monitor's web server. It answers with its pages and their data, and changes nothing."""

import ipaddress
import json
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

from bigg.core.config import Config
from bigg.core.errors import BiggError, InputError
from bigg.core.listening import listen
from bigg.monitor.history import History, UnknownRun
from bigg.monitor.plots import MOST_BUCKETS, plots, span_s
from bigg.monitor.results import Results
from bigg.monitor.run_list import run_list
from bigg.monitor.snapshot import Snapshots, played_until_s, read_snapshots
from bigg.monitor.status import live_run, status
from bigg.monitor.view import View, chosen
from bigg.store import Store
from bigg.store.search import fitting

_FILES = {"/": "page.html", "/runs": "runs.html"} | {
    f"/{name}": name
    for name in (
        *("common.js", "page.css", "page.js", "plots.js", "runs.js", "zoom.js"),
        *("uplot/uPlot.iife.min.js", "uplot/uPlot.min.css"),
    )
}
_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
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
        super().__init__((host, port), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listen(host, port)
        self.server_address = self.socket.getsockname()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        self._history, self._results = History(store), Results(store, revise)
        with suppress(BiggError):  # So that the very first page is whole.
            _, snapshot, run = chosen("", self._snapshots(), self._history) or ("", {}, None)
            if run and run.is_campaign:
                self._results.renew(run, played_until_s(snapshot))

    def status(self, wanted: str = "") -> dict[str, Any]:
        """Return status.json, for the run of any name, or for the one that matters most."""
        view = self._view(wanted, snapshots := self._snapshots())
        return status(view, snapshots, self._history) if view else {"name": None}

    def series(self, query: Mapping[str, str]) -> dict[str, Any]:
        """Return series.json, for the keys `run`, `from`, `to` and `points`."""
        if not (view := self._view(query.get("run", ""), self._snapshots())):
            raise UnknownRun("There is no run in this store yet.")
        try:
            span = span_s(view, query.get("from", ""), query.get("to", ""))
            points = int(query.get("points", MOST_BUCKETS))
        except ValueError:
            raise InputError(
                "The address has no usable span; give from and to as rising seconds since the "
                "start, or leave them out."
            ) from None
        return plots(self._history, view, *span, points)

    def runs(self, query: Mapping[str, str]) -> dict[str, Any]:
        """Return runs.json, for the keys `since`, `until`, `mode`, `status` and `text`."""
        keys = ("since", "until", "mode", "status", "text")
        runs = self._history.runs()
        found = fitting(runs, UTC, **{key: query.get(key) for key in keys})
        return run_list(runs, found, self._results) | {"live": self.live()}

    def live(self) -> dict[str, Any] | None:
        return live_run(self._snapshots(), self._history)

    def _snapshots(self) -> Snapshots:
        snapshots = read_snapshots(self._history.store.root)
        news = [(name, x["run_uid"], x["told_s"], x["status"]) for name, x in snapshots.items()]
        self._history.expect_news(news)
        return snapshots

    def _view(self, wanted: str, snapshots: Snapshots) -> View | None:
        found = chosen(wanted, snapshots, self._history)
        return View(*found, self._results) if found else None

    def admits(self, host: str) -> bool:
        """On loopback, answer only to its own names: another site can point its name here."""
        name = re.sub(r":\d*$", "", host).strip("[]")
        return not _is_loopback(str(self.server_address[0])) or _is_loopback(name)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # A phone that went to sleep.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        answers: dict[str, Callable[[Mapping[str, str]], dict[str, Any]]] = {
            "/status.json": lambda query: self.server.status(query.get("run", "")),
            "/series.json": self.server.series,
            "/runs.json": self.server.runs,
        }
        if not self.server.admits(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, "Use localhost, or start the monitor with --host")
        elif path in answers:
            try:
                code, shown = HTTPStatus.OK, answers[path](dict(parse_qsl(query)))
            except BiggError as error:
                is_unknown = isinstance(error, UnknownRun)
                code = HTTPStatus.NOT_FOUND if is_unknown else HTTPStatus.BAD_REQUEST
                shown = {"name": None, "error": str(error), "live": self.server.live()}
            self._send(json.dumps(shown, separators=(",", ":")).encode(), "application/json", code)
        elif name := _FILES.get(path):
            kind = _KINDS[name.rpartition(".")[2]]
            self._send((files(__package__) / "static" / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def _send(self, body: bytes, kind: str, code: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(code)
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
