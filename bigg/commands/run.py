"""`run` and `resume`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from bigg.analysis.forecast.uncertainty import foreseen_doubts
from bigg.commands.conclusion import check_plot, conclude
from bigg.core.config import Settings, Stated, load_config, revise
from bigg.core.errors import InputError
from bigg.core.printout import Notice, Shown
from bigg.core.switches import with_switches
from bigg.core.text import say
from bigg.core.times import parse_start
from bigg.store.loading import as_store, find_run
from bigg.unattended.boot import revised_at_boot
from bigg.unattended.launch import carry_out
from bigg.unattended.program import Program, check_masses_unchanged, latest_to_resume


def run(
    mode: str = "servo",
    duration: str | float = "6d",
    *,
    vary: Sequence[str] | None = None,
    law: Sequence[str] | None = None,
    program: str | Path | None = None,
    seed: int | None = None,
    start: str | datetime = "now",
    supervise: bool = False,
    note: str = "",
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Shown:
    """Run a campaign, park the bench, and return the result as `analyze` does.

    Ctrl-C, or Jupyter's stop button, parks the bench too. `resume` then carries on.

    Parameters
    ----------
    mode, duration
        "servo", "cavendish", "both" or "time_of_swing"; and seconds or text such as "12h", with
        the gradient blocks.
    vary, law
        Switches such as ["actuator.bias=26,32"], and their laws such as ["actuator.bias=2"].
    program
        A file of [[steps]] to run in its place. What is returned then has `steps` and a `table`.
    seed
        Of the twin's noise. Default: a new one.
    start
        When to begin, such as "18:00".
    supervise
        Whether to run it in another process, which is replaced if it dies or hangs.
    note
        A remark to store with the run.
    plot, force
        Where to plot the differences (default: in the store), and whether to replace any file.
    config, set, store
        As for every command.

    Examples
    --------
    >>> result = run("cavendish", "3h", set={"twin.noise": 0})
    >>> print(f"{result.G.value:.4e}")
    6.6743e-11
    """
    moment, store = parse_start(str(start)), as_store(store)
    settings = with_switches(load_config(config, set), vary or (), law or ())
    check_plot(plot, force)
    if not program:
        job = Program.campaign(settings, mode, duration, seed, note=note)
        for doubt in foreseen_doubts(settings, mode):
            say(f"Warning: {doubt}")
    elif (mode, duration, note, plot) == ("servo", "6d", "", None):
        job = Program.read(Path(program), settings, seed)
    else:
        raise InputError(
            "--program takes no --mode, --duration, --note or --plot; "
            "give each step its own mode, duration and note."
        )
    problems = carry_out(job, store, supervise, moment)
    return conclude(job, store, problems, plot, force)


def resume(
    run: Any = "latest",
    *,
    duration: str | float | None = None,
    supervise: bool = False,
    if_interrupted: bool = False,
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Shown:
    """Carry a campaign, audit, procedure or programme on to its end, and return what it gives.

    Parameters
    ----------
    run
        A uid or its prefix, a scan id, "latest", or an entry of `open_store`.
    duration
        The campaign's new whole duration, from its start. A longer one reopens a complete campaign.
    if_interrupted
        Whether to do nothing unless its process died, as at a boot.
    supervise, plot, force
        As for `run`.
    config, set
        They may change addresses, alerts, the handling of faults and what only the analysis reads,
        but not what is measured.
    store
        As for every command.

    Examples
    --------
    >>> resume(if_interrupted=True)
    There is no interrupted campaign to resume.
    """
    check_plot(plot, force)
    nothing = Notice("There is no interrupted campaign to resume.")
    if str(run).strip().lower() == "latest":
        run = latest_to_resume(as_store(store).runs())
    if run is None and if_interrupted:
        return nothing
    store, found = find_run("latest" if run is None else run, store)
    runs = store.runs()
    job = Program.of(found, runs)
    pending = job.begun(runs).get(job.first)
    is_interrupted = pending.status == "interrupted" if pending else not job.is_waiting
    if if_interrupted and not (job.left and is_interrupted):
        return nothing
    if duration is not None:
        job = job.lasting(duration, runs)
    if unfinished := job.begun(runs).get(job.first):
        check_masses_unchanged(unfinished, runs)
    if if_interrupted:
        job, warnings = revised_at_boot(job, config, set)
    else:
        job, warnings = job.revised(revise(job.config, config, set)), []
    if warnings:  # Nor may they keep an audit from its result.
        config, set = None, ()
    if not job.left:
        say(f"Run {found.uid[:8]} is complete already; this is its result.")
    elif found.start.get("is_alerting") and not job.config.alerts.is_set:
        say("Warning: there will be no alerts. They are never stored; give --config again.")
    problems = carry_out(job, store, supervise, datetime.now(), warnings)
    return conclude(job, store, problems, plot, force, config, set)
