"""Telling people how a campaign is doing. Nothing here can hold up or end a run."""

import copy
import logging
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Literal, NamedTuple

from bigg.core.config.unattended import Alerts
from bigg.core.errors import InputError
from bigg.core.text import masked
from bigg.core.times import local_text
from bigg.core.units import format_duration
from bigg.devices.bench import Bench

RETRY_S = 60.0
CLOSING_S = 30.0  # How long the end of a process waits for its last alerts.
_KEPT = 200  # For an address that cannot be reached; the oldest go first.
_MOST_SINGLE = 5  # More alerts than this at once go as one message.
_ENDINGS = {"success": "has finished", "abort": "was stopped", "fail": "has failed"}
_URL_LOGGERS = ("apprise", "urllib3.connection", "urllib3.connectionpool", "urllib3.poolmanager")

Level = Literal["info", "success", "warning", "failure"]
_log = logging.getLogger("bigg")


class _Alert(NamedTuple):
    level: Level
    title: str
    body: str


class Messenger:
    """Sends to each of `alerts.urls`, in the background. Closing it waits a little for that."""

    def __init__(self, alerts: Alerts) -> None:
        self._outboxes = []
        for number, url in enumerate(alerts.urls, 1):
            name = f"address {number} of alerts.urls ({masked(url)})"
            self._outboxes += [_Outbox(recipient, name) for recipient in _recipients(url, name)]

    def send(self, level: Level, title: str, body: str) -> None:
        origin = f"{local_text(time.time())} on {socket.gethostname()}"
        for outbox in self._outboxes:
            outbox.put(_Alert(level, f"bigg: {title}", f"{body}\n{origin}"))

    def close(self) -> None:
        end_s = time.monotonic() + CLOSING_S
        for outbox in self._outboxes:
            outbox.close()
        for outbox in self._outboxes:
            outbox.wait(end_s - time.monotonic())


def _recipients(url: str, name: str) -> list[Any]:
    """Return an `Apprise` for each recipient of `url`.

    apprise tells only whether all of them were reached, so trying again would repeat an alert to
    those who have it.
    """
    import apprise
    from apprise.plugins.email import NotifyEmail

    with _without_logging():
        service: Any = apprise.Apprise.instantiate(url)
    if service is None:
        raise InputError(
            f"apprise cannot use {name}; `apprise --details` lists the forms it knows."
        )
    if service.overflow_mode == apprise.OverflowMode.UPSTREAM:  # Which refuses a long message.
        service.overflow_mode = apprise.OverflowMode.TRUNCATE
    if isinstance(service, NotifyEmail):
        service.targets += [(False, address) for address in sorted(service.cc | service.bcc)]
        service.cc, service.bcc = set(), set()
    targets = getattr(service, "targets", None)
    if not isinstance(targets, list) or len(targets) < 2:
        return [apprise.Apprise(service)]
    services = [copy.copy(service) for _ in targets]
    for single, target in zip(services, targets, strict=True):
        single.targets = [target]
    return [apprise.Apprise(single) for single in services]


class _Outbox:
    """One recipient, with a thread of its own so that a dead one delays no other."""

    def __init__(self, recipient: Any, name: str) -> None:
        self._apprise, self._name = recipient, name
        self._waiting: deque[_Alert] = deque(maxlen=_KEPT)
        self._wake = threading.Event()
        self._is_closed = self._is_failing = False
        self._thread: threading.Thread | None = None

    def put(self, alert: _Alert) -> None:
        self._waiting.append(alert)
        if self._thread is None:
            self._thread = threading.Thread(target=self._serve, name="alerts", daemon=True)
            self._thread.start()
        self._wake.set()

    def close(self) -> None:
        self._is_closed = True
        self._wake.set()

    def wait(self, seconds: float) -> None:
        if self._thread:
            self._thread.join(max(seconds, 0.0))

    def _serve(self) -> None:
        """Send new alerts first, so that none waits for one that has failed."""
        missed: list[_Alert] = []
        is_last = False
        while not is_last:
            self._wake.wait(RETRY_S)
            self._wake.clear()
            is_last = self._is_closed
            new = [self._waiting.popleft() for _ in range(len(self._waiting))]
            failed = self._send(new)
            if not failed:
                missed = self._send(missed, " (sent late)")
            missed = (missed + failed)[-_KEPT:]

    def _send(self, alerts: list[_Alert], remark: str = "") -> list[_Alert]:
        """Try each of the alerts once, and return those that failed."""
        if len(alerts) > _MOST_SINGLE:
            return [] if self._deliver(_digest(alerts), remark) else alerts
        return [alert for alert in alerts if not self._deliver(alert, remark)]

    def _deliver(self, alert: _Alert, remark: str) -> bool:
        title = alert.title + remark
        try:
            with _without_logging():
                is_sent = bool(self._apprise.notify(alert.body, title, alert.level, "text"))
        except Exception:  # Its text could hold the address.
            is_sent = False
        if not is_sent and not self._is_failing:
            _log.warning("Warning: an alert did not reach %s; the run goes on.", self._name)
        self._is_failing = not is_sent
        return is_sent


def _digest(alerts: Sequence[_Alert]) -> _Alert:
    """Join alerts, newest first, since a long message is cut short."""
    body = "\n\n".join(f"{alert.title}\n{alert.body}" for alert in reversed(alerts))
    return _Alert(alerts[-1].level, f"{alerts[-1].title}, and {len(alerts) - 1} before", body)


@contextmanager
def _without_logging() -> Iterator[None]:
    """Silence the libraries that would write an address into the log."""

    def refuse(record: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for logger in map(logging.getLogger, _URL_LOGGERS):
            logger.addFilter(refuse)
            stack.callback(logger.removeFilter, refuse)
        yield


class RunAlerts:
    """A document callback that tells of each procedure's start, faults, recoveries, days and end.

    It never tells ΔN or G, so a blind campaign stays blind.
    """

    def __init__(self, bench: Bench, messenger: Messenger, store: str) -> None:
        self._bench, self._messenger, self._store = bench, messenger, store
        self._start: dict[str, Any] = {}
        self._ended = threading.Event()
        self._dwells = 0
        self._faults: Counter[str] = Counter()
        self._summed_s = 0.0

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        if name == "start" and "config" in doc:  # A stock plan is typed by someone who is there.
            self._begin(doc)
        elif self._start and name == "event":
            self._note(doc["data"])
        elif self._start and name == "stop":
            self._end(doc)

    def _begin(self, start: dict[str, Any]) -> None:
        self._start, self._ended, self._dwells = start, threading.Event(), 0
        self._faults.clear()
        self._summed_s = self._bench.recorder.time_s()
        what = "is resumed" if "resumes" in start else "has begun"
        about = f"Mode {start['mode']}" if "mode" in start else f"Plan {start['plan_name']}"
        self._tell("info", what, f"{about}. {start.get('note', '')}".strip())
        if self._bench.config.alerts.heartbeat:
            arguments = self._bench, self._ended
            threading.Thread(target=_beat, args=arguments, name="heartbeat", daemon=True).start()

    def _note(self, row: dict[str, Any]) -> None:
        kind, source, now_s = row.get("kind"), row.get("source", ""), self._bench.recorder.time_s()
        if "position" in row:
            self._dwells += 1
        elif kind == "fault":
            self._faults[source] += 1
            self._tell("warning", f"has a fault: {source}", f"{source}: {row['message']}")
        elif kind == "recovery":
            self._tell("success", f"has recovered: {source}", f"{source}: {row['message']}")
        interval_s = self._bench.config.alerts.summary
        if kind != "end" and now_s // interval_s > self._summed_s // interval_s:
            self._summed_s = now_s
            self._tell_of_day()

    def _tell_of_day(self) -> None:
        """Send the summary. On a real clock, its analysis is kept out of this process's way."""
        title, text = self._worded("summary", self._summary())
        if self._start["plan_name"] != "g_run":
            self._messenger.send("info", title, text)
        elif self._bench.clock.simulated:
            self._send_with_trends(title, text, self._uid)
        else:
            arguments = title, text, self._uid
            threading.Thread(target=self._send_with_trends, args=arguments, daemon=True).start()

    def _send_with_trends(self, title: str, text: str, uid: str) -> None:
        try:
            from bigg.monitor.results import in_own_process
            from bigg.recipes.trends import apparatus_text

            compute = partial(apparatus_text, self._store, uid)
            trends = compute() if self._bench.clock.simulated else in_own_process(compute)
        except Exception as error:  # The summary must go out, whatever the analysis does.
            trends = f"The analysis failed with {type(error).__name__}; `bigg trends` tells more."
        self._messenger.send("info", title, f"{text}\n{trends}")

    def _end(self, stop: dict[str, Any]) -> None:
        self._ended.set()
        status, reason = stop["exit_status"], stop.get("reason")
        lines = [reason, self._summary()]
        if status != "success" and "procedure" in self._start:
            lines.append(f"`bigg resume {self._uid[:8]}` carries on.")
        level: Level = "success" if status == "success" and not reason else "failure"
        self._tell(level, _ENDINGS[status], "\n".join(filter(None, lines)))
        self._start = {}

    def _summary(self) -> str:
        since = "it was resumed" if "resumes" in self._start else "it began"
        faults = ", ".join(f"{source} {count}" for source, count in self._faults.most_common())
        *temperatures_K, pressure_Pa = list(self._bench.environment.latest.values())[:4]
        temperatures = ", ".join(f"{kelvin:.2f}" for kelvin in temperatures_K)
        return (
            f"Since {since}: {self._dwells} dwells; faults: {faults or 'none'}.\n"
            f"Disc, carousel and room: {temperatures} K; pressure: {pressure_Pa:.2g} Pa."
        )

    @property
    def _uid(self) -> str:
        return self._start["campaign" if "resumes" in self._start else "uid"]

    def _tell(self, level: Level, what: str, body: str) -> None:
        self._messenger.send(level, *self._worded(what, body))

    def _worded(self, what: str, body: str) -> tuple[str, str]:
        moment = format_duration(self._bench.recorder.time_s())
        if "duration_s" in self._start:
            moment += f" of {format_duration(self._start['duration_s'])}"
        place = f"At {moment}, on the {self._start['bench']} bench."
        return f"run {self._uid[:8]} {what}", f"{body}\n{place}"


def _beat(bench: Bench, ended: threading.Event) -> None:
    """Fetch the heartbeat's URL, but only after work: a hung or paused run must fall silent."""
    import requests

    alerts, seen, is_failing = bench.config.alerts, None, False
    url = str(alerts.heartbeat)
    while True:
        if seen != bench.jobs.beats:
            seen = bench.jobs.beats
            try:
                with _without_logging(), requests.get(url, timeout=10, stream=True) as reply:
                    reply.raise_for_status()
                is_failing = False
            except Exception:
                if not is_failing:
                    _log.warning("Warning: alerts.heartbeat was not reached; the run goes on.")
                is_failing = True
        if ended.wait(alerts.heartbeat_interval):
            return
