"""What `run` and `resume` share: carrying out a campaign in this process, and its result."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bluesky.utils import DuringTask, RunEngineInterrupted

from bigg.analysis.result import analyze
from bigg.cli.app import Options, say
from bigg.cli.progress import showing_progress
from bigg.core.config import Config
from bigg.core.errors import BiggError, InputError
from bigg.devices.bench import Bench
from bigg.session import Session
from bigg.store import Store


def acquire(
    options: Options,
    config: Config,
    make_plan: Callable[[Bench], Any],
    duration_s: float,
    *,
    seed: int | None,
    start_s: float = 0.0,
) -> str:
    """Run a campaign's plan, park the bench, and return the run's uid."""
    logging.getLogger("bluesky").setLevel(logging.CRITICAL)  # Its tracebacks repeat our sentence.
    logging.getLogger("ophyd").setLevel(logging.CRITICAL)
    uids: list[str] = []
    engine_options: dict[str, Any] = {"context_managers": [], "during_task": DuringTask()}
    try:
        with Session(
            config, options.store, seed=seed, start_s=start_s, **engine_options
        ) as session:
            session.RE.subscribe(lambda name, doc: uids.append(doc["uid"]), "start")
            session.bench.guard.is_leaving = True
            with _parking_on_signals(session), showing_progress(session, duration_s):
                session.RE(make_plan(session.bench))
    except RunEngineInterrupted:
        raise BiggError(f"Stopped, and the bench is parked.{_way_on(uids)}") from None
    except BiggError as error:
        if not uids:
            raise
        raise BiggError(f"The run has ended: {str(error).rstrip('.')}.{_way_on(uids)}") from None
    return uids[0]


def conclude(options: Options, uid: str, plot: Path | None = None) -> None:
    """Analyse a stored campaign, save the plot of its differences, and print the result."""
    store = Store(options.store)
    try:
        result = analyze(store.load(uid))
    except InputError as error:
        raise BiggError(f"Run {uid[:8]} is stored, but gives no result: {error}") from None
    plot = plot or store.root / "plots" / f"{result.to_json()['uid'][:8]}-differences.png"
    try:
        from bigg.analysis.figures import differences_figure

        plot.parent.mkdir(parents=True, exist_ok=True)
        differences_figure(result).savefig(plot)
    except Exception as error:  # A failed plot must not cost the result.
        say(f"Warning: the plot was not saved: {error}")
        plot = None
    options.show(result, result.to_json() | {"plot": plot and str(plot)})
    for warning in result.warnings:
        say(f"Warning: {warning}")
    if plot:
        say(f"The torque differences are plotted in {plot}")


def _way_on(uids: list[str]) -> str:
    return f" What it took is stored; `bigg resume {uids[0][:8]}` carries on." if uids else ""


@contextmanager
def _parking_on_signals(session: Session) -> Iterator[None]:
    """Make Ctrl-C and SIGTERM abort the plan, whose clean-up then parks."""
    is_stopping = threading.Event()

    def abort(reason: str) -> None:
        with suppress(RuntimeError):  # The plan has just ended by itself.
            session.RE.abort(reason)

    def handle(number: int, frame: object) -> None:
        if is_stopping.is_set():
            return
        is_stopping.set()
        if session.RE.state == "idle":
            raise RunEngineInterrupted
        threading.Thread(target=abort, args=(signal.Signals(number).name,), daemon=True).start()

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
