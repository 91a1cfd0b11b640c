"""`replay`: a stored run once more, as it was or with other gains."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bigg.analysis.result.result import Result
from bigg.core.config import Config, Settings, Stated, revise
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import PlotFile
from bigg.core.printout import Sheet, Shown
from bigg.monitor.snapshot import Snapshot
from bigg.playback import verification
from bigg.playback.other_gains import WhatIf, what_if
from bigg.playback.running_g import RunningG
from bigg.shell.live import LivePlots, LiveTable
from bigg.store import Run, Store
from bigg.store.loading import find_run
from bigg.store.tables import recorded_config

Callback = Callable[[str, dict[str, Any]], object]


def replay(
    run: Any,
    *callbacks: Callback,
    speed: float | None = None,
    verify: bool = False,
    monitor: bool = False,
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> "Replay":
    """Play every document of a stored run through the running estimate of G and the callbacks.

    Parameters
    ----------
    run
        A uid or its prefix, a scan id, "latest", or a header such as `db[-1]`.
    *callbacks
        Any bluesky callbacks. Default: the live table, and with a `speed` the live plots.
    speed
        60 plays an hour in a minute, and skips a resumed campaign's gap. Default: no waiting.
    verify
        Whether to compute the loop's output again. What is returned is false if that differs.
    monitor
        Whether `bigg monitor` shows the replay too.
    plot, force
        A file for the figure, and whether to replace one that bigg did not write.
    config, set, store
        As for every command. Keys of [servo] show what those gains would have done.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> names = []
    >>> played = replay(uid, lambda name, document: names.append(name))
    >>> names[0], names[-1], f"{played.result.G.value:.2e}"
    ('start', 'stop', '6.67e-11')
    """
    if speed is not None and not speed > 0:
        raise InputError(f"A replay cannot run at speed {speed}; give more than 0, such as 600.")
    picture = _plot_file(Path(plot), force) if plot else None
    store, stored = find_run(run, store)
    recorded = recorded_config(stored)
    found = Replay(store, stored, revise(recorded, config, set))
    if verify:
        found.verification = verification.verify(stored, store)
        if not found.verification:
            return found
    keys = [set] if isinstance(set, str) else set or ()
    names_servo = any(key.strip().lower().startswith("servo.") for key in keys)
    has_gains = names_servo or found.config.servo != recorded.servo
    if callbacks or speed or monitor or not (has_gains or verify):
        _watch(found, callbacks, speed, monitor)
    if has_gains:
        found.what_if = what_if(stored, found.config, store)
    if picture:
        picture.save(found.plot())
        found.plot_file = picture.path
    elif has_gains:
        with suppress(InputError):  # A store may be read-only, and that must not cost the figures.
            picture = _plot_file(store.root / "plots" / f"{stored.uid[:8]}-other-gains.png", True)
            picture.save(found.plot())
            found.plot_file = picture.path
    return found


@dataclass(repr=False)
class Replay(Shown):
    """What a replay found. It is false only if the run has failed its verification."""

    store: Store
    run: Run
    config: Config
    result: Result | None = None
    """The last running estimate of G, which is that of `analyze`."""
    verification: "verification.Verification | None" = None
    what_if: WhatIf | None = None
    plot_file: Path | None = None
    doubts: tuple[Doubt, ...] = ()

    def __bool__(self) -> bool:
        return self.verification is None or bool(self.verification)

    @property
    def failure(self) -> str:
        """What a failed verification means; empty otherwise."""
        if self:
            return ""
        return (
            "The record was altered or damaged, or another control law made it; "
            "compare it with a backup, or verify with the version of bigg that recorded it."
        )

    def plot(self) -> Figure:
        """Draw a dwell under both sets of gains; or else the live plots, as they were at last."""
        if self.what_if:
            return self.what_if.plot()
        running = RunningG(self.store, self.config)
        plots = LivePlots(running, is_live=False)
        _play(self, [running, plots])
        if (figure := plots.draw()) is None:
            raise InputError(f"Run {self.run.uid[:8]} has nothing to plot.")
        return figure

    def sheet(self) -> Sheet:
        sheet = Sheet()
        for part in (self.verification, self.what_if):
            if part is not None:
                sheet.extend(part.sheet())
        if self.verification is None and self.what_if is None:
            sheet.sentence(f"Run {self.run.uid[:8]} was replayed.")
        if self.plot_file:
            sheet.sentence(f"The plot is in {self.plot_file}")
        return sheet

    def _json(self) -> dict[str, Any]:
        tree: dict[str, Any] = {"uid": self.run.uid, "G": None}
        for part in (self.verification, self.result, self.what_if):
            if part is not None:
                tree |= part.to_json()
        return tree | {"plot": self.plot_file}


def _plot_file(path: Path, force: bool) -> PlotFile:
    with suppress(OSError):  # The output then says what is wrong with the place.
        path.parent.mkdir(parents=True, exist_ok=True)
    return PlotFile(path, "plot of a replay", force=force)


def _watch(found: Replay, given: Sequence[Callback], speed: float | None, monitor: bool) -> None:
    """Play the run for those who watch, and keep the last estimate of G in `found`."""
    running, run = RunningG(found.store, found.config), found.run
    plots = LivePlots(running)
    usual = [LiveTable(running), plots] if speed else [LiveTable(running)]
    callbacks: list[Callback] = [running, *(given or usual)]
    with ExitStack() as stack:
        if monitor:
            callbacks.append(stack.enter_context(closing(Snapshot(found.store.root))))
        _play(found, callbacks, speed or math.inf, plots.sleep)
    found.result = running.result
    if run.stop is None:
        text = f"Run {run.uid[:8]} is not complete; this is as far as it has come."
        found.doubts += (Doubt("unfinished", text),)
    if found.result:
        found.doubts += found.result.doubts
    elif run.is_campaign:
        found.doubts += (Doubt("no_result", f"There is no G. {running.problem}"),)


def _play(
    found: Replay,
    callbacks: Sequence[Callback],
    speed: float = math.inf,
    sleep: Callable[[float], object] = time.sleep,
) -> None:
    begun_s = first_s = 0.0
    for name, doc in found.store.documents(found.run):
        if name == "start":
            begun_s, first_s = time.monotonic(), doc["time"]
        elif name in ("event", "stop"):
            due_s = begun_s + (doc["time"] - first_s) / speed
            while (wait_s := due_s - time.monotonic()) > 0:
                sleep(wait_s)
        for callback in callbacks:
            callback(name, doc)
