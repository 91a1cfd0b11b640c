"""`bigg replay`."""

import math
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.app import Options, RunArgument, command
from bigg.cli.files import PLOT_SUFFIXES
from bigg.core.errors import BiggError, InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bigg.core.config import Config
    from bigg.store import Run, Store


@command("Analyse")
def replay(
    options: Options,
    run: RunArgument,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="So many times real time. Default: as fast as it goes."),
    ] = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Compute the DAC values again from the frames, and compare."),
    ] = False,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Also show the replay in `bigg monitor`.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plot as PNG, PDF or SVG.")
    ] = None,
) -> None:
    """Play a stored run through the live table, the plots and the running estimate of G.

    With `--set servo.kp=2` or the like, show instead what those gains would have done.
    """
    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"The plot {plot} should end in .png, .pdf or .svg.")

    from bigg.core.config.load import validate
    from bigg.store import Store

    store = Store(options.store)
    found = store.find(run)
    recorded = validate(found.start.get("config", {}))
    config = options.config(recorded)
    names_servo = any(each.strip().lower().startswith("servo.") for each in options.settings)
    has_gains = names_servo or config.servo != recorded.servo
    shown: dict[str, Any] = {"uid": found.uid}
    texts: list[object] = []
    checked = None
    if verify:
        from bigg.playback import verification

        checked = verification.verify(found, store)
        shown |= checked.to_json()
        texts.append(repr(checked))
    if checked is None or checked:
        if speed is not None or monitor or not (has_gains or (verify and not plot)):
            file = None if has_gains else plot
            shown |= _play(options, store, found, config, speed, monitor, file)
        if has_gains:
            from bigg.playback.figure import what_if_figure
            from bigg.playback.other_gains import what_if

            other = what_if(found, config, store)
            shown |= other.to_json()
            texts.append(other)
            default = store.root / "plots" / f"{found.uid[:8]}-other-gains.png"
            shown["plot"] = _save(what_if_figure(other), plot or default)
    for text in [None] if options.json else texts:
        options.show(text, shown)
    if checked is not None and not checked:
        raise BiggError(
            "The record was altered or damaged, or another control law made it; "
            "compare it with a backup, or verify with the version of bigg that recorded it."
        )


def _play(
    options: Options,
    store: "Store",
    run: "Run",
    config: "Config",
    speed: float | None,
    monitor: bool,
    plot: Path | None,
) -> dict[str, Any]:
    """Replay the documents, and return the last running estimate as JSON."""
    from bigg.playback.documents import replay
    from bigg.playback.running_g import RunningG
    from bigg.shell.plots import LivePlots
    from bigg.shell.table import LiveTable

    running = RunningG(store, config)
    # With --json the table is only progress.
    table = LiveTable(running, file=sys.stderr if options.json else sys.stdout)
    plots = LivePlots(running, is_live=speed is not None)
    callbacks: list[Any] = [running, table, plots]
    with ExitStack() as stack:
        if monitor:
            from bigg.monitor.snapshot import Snapshot

            callbacks.append(stack.enter_context(closing(Snapshot(store.root))))
        speed = math.inf if speed is None else speed
        replay(run, *callbacks, speed=speed, store=store, sleep=plots.sleep)
    if run.stop is None:
        say(f"Run {run.uid[:8]} is still being written; this is as far as it has come.")
    if run.is_campaign and not running.result:
        say(f"Warning: there is no G. {running.problem}")
    shown: dict[str, Any] = running.result.to_json() if running.result else {"G": None}
    if plot and not (figure := plots.draw()):
        say("Warning: this run has nothing to plot.")
    elif plot and figure:
        shown["plot"] = _save(figure, plot)
    return shown


def _save(figure: "Figure", file: Path) -> str | None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(file)
    except OSError as error:  # A store may be read-only, and that must not cost the figures.
        say(f"Warning: cannot write {file}: {error.strerror}; name another place with --plot.")
        return None
    say(f"The plot is in {file}")
    return str(file)
