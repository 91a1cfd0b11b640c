"""Filling an IPython session with the bench, the plans, the analysis and the live displays."""

import logging
import sys
import threading
from collections import deque
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from bluesky.magics import BlueskyMagics
from bluesky.simulators import summarize_plan
from bluesky.utils import DefaultDuringTask, FailedStatus, RunEngineInterrupted

import bigg
from bigg import plans
from bigg.core.config import Config
from bigg.core.errors import BiggError
from bigg.devices.bench import Bench
from bigg.plans.wrapper import procedures
from bigg.playback.running_g import RunningG
from bigg.session.session import Session
from bigg.shell.live import LivePlots, LiveTable, has_notebook, has_windows
from bigg.shell.names import devices

_log = logging.getLogger("bigg")
_POLL_S = 0.05
_STOCK_PLANS = ("count", "scan", "rel_scan", "list_scan", "grid_scan")
_FUNCTIONS = ("analyze", "load_run", "open_store", "replay", "verify", "what_if")
_BENCHES = {"twin": "the simulated twin", "emulated": "emulators", "hardware": "REAL HARDWARE"}
_BANNER = """\
bigg on {bench}. Runs go to {store}
Live plots appear in {plots}

  bench                                          every device, and what it reads
  %wa                                            where the carousel is; %mov carousel 10 turns it
  RE(count([autocollimator], num=3, delay=1))    any stock plan
  summarize_plan(g_run(bench, duration="8h"))    what a campaign would do
  RE(g_run(bench, duration="8h"))                do it; Ctrl-C twice pauses, RE.resume() goes on
  analyze(load_run(db[-1]))                      G and its budget
  note(db[-1], "door open", start="2h")          add to its logbook
  replay(db[-1], live)                           see that run again

Leaving IPython parks the bench."""


class LiveView:
    """One callback for the running G, the `table` and the `plots`, as `live` in the shell."""

    def __init__(self, session: Session) -> None:
        self.running = RunningG(session.store)
        self.file = session.store.root / "plots" / "live.png"
        self.table = LiveTable(self.running)
        self.plots = LivePlots(self.running, self.file)

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        for callback in (self.running, self.table, self.plots):
            callback(name, doc)

    def __repr__(self) -> str:
        return "<the live table and plots; live.running.result is the latest G>"


def equip(ipython: Any, config: Config, store: str | None = None, seed: int | None = None) -> None:
    """Open a session, and put its names, magics and live displays into `ipython`."""
    if has_windows() and not ipython.active_eventloop and sys.stdin.isatty():
        ipython.enable_matplotlib()  # So that windows also respond at the prompt.
    foreground = Foreground()
    session = Session(config, store, seed=seed, during_task=foreground)
    live = LiveView(session)
    foreground.callbacks += [live.running, live.table, live.plots]  # Each may fail alone.
    foreground.idlers.append(live.plots.refresh)
    session.RE.subscribe(foreground)
    ipython.push(
        {
            **devices(session.bench),
            **{name: getattr(plans, name) for name in plans.__all__},
            **procedures(config.procedures),
            **{name: getattr(bp, name) for name in _STOCK_PLANS},
            **{name: getattr(bigg, name) for name in _FUNCTIONS},
            "bigg": bigg,
            "bp": bp,
            "bps": bps,
            "np": np,
            "plt": plt,
            "summarize_plan": summarize_plan,
            "RE": session.RE,
            "bench": session.bench,
            "db": bigg.open_store(session.store.location),
            "live": live,
            "note": update_wrapper(partial(bigg.note, store=session.store), bigg.note),
        }
    )
    ipython.register_magics(BlueskyMagics)
    ipython.display_formatter.formatters["text/plain"].for_type(Bench, _print_bench)
    ipython.set_custom_exc((BiggError, FailedStatus, RunEngineInterrupted), _explain)
    pd.set_option("display.max_columns", 20)  # Wrap a table; a terminal would hide its middle.
    logging.getLogger("bluesky").setLevel(logging.CRITICAL)  # It would log each traceback as well.
    plots = "the notebook" if has_notebook() else "a window" if has_windows() else live.file
    print(_BANNER.format(bench=_BENCHES[config.bench], store=session.store.location, plots=plots))


def _print_bench(bench: Bench, printer: Any, cycle: bool) -> None:
    lines = [f"The bench: {_BENCHES[bench.config.bench]}"]
    for name, device in devices(bench).items():
        if readings := [f"{key} {text}" for key, text in device.readings().items()]:
            lines.append(f"  {name:15} {', '.join(readings)}")
    printer.text("\n".join(lines))


def _explain(ipython: Any, kind: type, error: Exception, trace: Any, tb_offset: Any = None) -> None:
    """Show an error that has a sentence for the user as just that. %tb has the traceback."""
    cause = error.__cause__ if isinstance(error, FailedStatus) else error
    if isinstance(cause, BiggError | RunEngineInterrupted):
        sys.last_type, sys.last_value, sys.last_traceback = kind, error, trace
        print(str(cause).strip(), file=sys.stderr)
    else:
        ipython.showtraceback((kind, error, trace), tb_offset=tb_offset)


class Foreground(DefaultDuringTask):
    """Give it to a RunEngine as `during_task`, and subscribe it.

    The plan never waits for the `callbacks`, so an analysis or a plot cannot delay a timed move,
    and any kind of window works. `idlers` are called between documents. None can end a run.
    """

    def __init__(self) -> None:
        super().__init__()
        self.callbacks: list[Callable[[str, dict[str, Any]], object]] = []
        self.idlers: list[Callable[[], object]] = []
        self._waiting: deque[tuple[str, dict[str, Any]]] = deque()
        self._told: set[str] = set()

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        self._waiting.append((name, doc))

    def block(self, blocking_event: threading.Event) -> None:
        is_over = False
        while not is_over:
            is_over = blocking_event.wait(_POLL_S)
            while self._waiting:
                document = self._waiting.popleft()
                for callback in self.callbacks:
                    self._try(callback, *document)
            for idler in self.idlers:
                self._try(idler)

    def _try(self, function: Callable[..., object], *arguments: Any) -> None:
        try:
            function(*arguments)
        except Exception as error:
            if repr(error) not in self._told:
                self._told.add(repr(error))
                _log.warning("The live display failed, and the run goes on: %r", error)
