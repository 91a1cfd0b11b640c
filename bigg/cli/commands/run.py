"""`bigg run` and `bigg resume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bigg.cli.app import DurationOption, ModeOption, Options, RunArgument, command
from bigg.core.errors import BiggError, InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from datetime import datetime

    from bigg.store import Store
    from bigg.store.runs import Run
    from bigg.unattended.request import RunRequest

PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Where to plot the differences. Default: in the store."),
]
SeedOption = Annotated[
    int | None, typer.Option(min=0, max=2**53, help="Of the twin's noise. Default: a new one.")
]
StartOption = Annotated[
    str, typer.Option(metavar="WHEN", help='18:00, "2027-01-08 18:00", or ISO 8601 with an offset.')
]
VaryOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=A,B", help="Switch a setting or a device; repeatable."),
]
LawOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=POWER", help="G's error goes as that switch to this power."),
]
SuperviseOption = Annotated[
    bool, typer.Option("--supervise", help="Restart and resume if the run's process dies or hangs.")
]


@command("Measure")
def run(
    options: Options,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    vary: VaryOption = None,
    law: LawOption = None,
    seed: SeedOption = None,
    start: StartOption = "now",
    supervise: SuperviseOption = False,
    note: Annotated[str, typer.Option(help="A remark to store with the run.")] = "",
    plot: PlotOption = None,
) -> None:
    """Run a campaign, then analyse it."""
    from bigg.core.units import parse_duration_s
    from bigg.unattended.request import RunRequest
    from bigg.unattended.start_time import parse_start

    moment, config, duration_s = parse_start(start), options.config(), parse_duration_s(duration)

    from bigg.analysis.physics.feasibility import check_feasible
    from bigg.core.config.rules import check_bench
    from bigg.core.switches import with_switches

    config = with_switches(config, vary or (), law or ())
    check_bench(config)
    check_feasible(config, mode, duration_s)
    arguments = {"mode": mode, "duration": duration_s, "note": note}
    request = RunRequest(options.store, config, "g_run", arguments, seed)
    _conclude(options, carry_out(request, supervise, moment), plot)


@command("Measure")
def resume(
    options: Options,
    run: RunArgument = "latest",
    supervise: SuperviseOption = False,
    if_interrupted: Annotated[
        bool,
        typer.Option("--if-interrupted", help="Do nothing unless its process died; for a boot."),
    ] = False,
    plot: PlotOption = None,
) -> None:
    """Carry an interrupted campaign or procedure on to its end. Analyse a campaign."""
    from bigg.store import Store

    store = Store(options.store)
    is_latest = run.strip().lower() == "latest"
    found = _latest_to_resume(store) if is_latest else store.find(run)
    if if_interrupted and (not found or found.status != "interrupted"):
        options.show("There is no interrupted campaign to resume.", None)
        return
    found = found or store.find(run)  # Which says that there is none.
    if found.status == "success":
        say(f"Run {found.uid[:8]} is complete already; this is its result.")
    else:
        from bigg.unattended.request import RunRequest

        config = options.config(store.load(found).config)
        if "audit" in found.start:  # --config may hold the settings that are being audited.
            from bigg.analysis.audit.design import audit_config

            config = audit_config(config, found.start["mode"])
        if found.start.get("is_alerting") and not config.alerts.is_set:
            say("Warning: there will be no alerts. They are never stored; give --config again.")
        carry_out(RunRequest(options.store, config, uid=found.uid), supervise)
    if audit := found.start.get("audit"):
        from bigg.cli.audits import audited_config, conclude_audit

        # The file of an audit that was complete already may have been edited since.
        out = Path(audit["out"]) if audit["out"] and found.status != "success" else None
        data = store.load(found.uid)
        conclude_audit(options, data, options.config(audited_config(data)), out)
    elif found.is_campaign:
        _conclude(options, found.uid, plot)
    else:
        options.show(f"Run {found.uid[:8]} is complete.", store.find(found.uid).to_json())


def _latest_to_resume(store: "Store") -> "Run | None":
    """Return the latest campaign; or, if that is complete, a later procedure that is not."""
    runs = sorted(store.runs(), key=lambda run: run.records[-1].stored_s, reverse=True)
    campaign = next((run for run in runs if run.is_campaign), None)
    if campaign and campaign.status != "success":
        return campaign
    latest = next((run for run in runs if run.is_campaign or "procedure" in run.start), None)
    return latest if latest and latest.status != "success" else campaign


def carry_out(request: "RunRequest", is_supervised: bool, moment: "datetime | None" = None) -> str:
    from bigg.session.alerts import Messenger
    from bigg.unattended.request import EndedEarly, StopFlag

    stop = StopFlag()
    with Messenger(request.config.alerts) as messenger:
        has_waited = moment is not None and _wait(request, moment)
        try:
            with stop.on_signals():
                if is_supervised:
                    from bigg.unattended.supervisor import supervise

                    return supervise(request, stop, messenger, has_waited)
                from bigg.unattended.acquire import acquire

                return acquire(request, stop)
        except BiggError as error:
            if not isinstance(error, EndedEarly):  # Of which they have been told.
                messenger.send("failure", "a run could not begin", str(error))
            raise


def _wait(request: "RunRequest", moment: "datetime") -> bool:
    """Wait for the start, having tried what can be tried while someone is still there.

    Return whether there was any wait.
    """
    import time

    from bigg.core.units import format_duration
    from bigg.unattended.start_time import describe, wait_until

    if (left_s := moment.timestamp() - time.time()) <= 0:
        return False

    from bigg.core.footprint import stored_bytes
    from bigg.store import Store

    store = Store(request.store)
    store.writer(real_time=False, catalog=False)
    store.check_space(stored_bytes(request.config, request.arguments.get("duration", 0.0)))
    try:
        say(f"Waiting until {describe(moment)}, {format_duration(left_s)} from now.")
        if request.config.bench != "twin":
            _try_instruments(request)
        wait_until(moment)
    except KeyboardInterrupt:
        raise BiggError("Stopped before the start; nothing was run.") from None
    return True


def _try_instruments(request: "RunRequest") -> None:
    from bigg.session.assembly import inspect_bench

    try:
        problems = [f"{f.name}: {f.problem}" for f in inspect_bench(request.config) if f.problem]
    except InputError as error:  # Such as a bench that is in use, and may be free by then.
        problems = [str(error)]
    for problem in problems:
        say(f"Warning: the run will not begin unless this has changed by then. {problem}")


def _conclude(options: Options, uid: str, plot: Path | None) -> None:
    """Analyse a stored campaign, save the plot of its differences, and print the result."""
    from bigg.analysis.analyze import analyze
    from bigg.store import Store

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
