"""`bigg check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import BiggError, InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from rich.table import Table

    from bigg.core.config import Config
    from bigg.devices.safety.inspection import Finding

_USUAL_CAMPAIGN_S = 6 * 86400  # A certificate should last so long.


@command("Prepare")
def check(
    options: Options,
    wiring: Annotated[
        bool,
        typer.Option(
            "--wiring", help="Also put a small voltage on each electrode, for three periods in all."
        ),
    ] = False,
    transcript: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Record every byte, both ways, in this file."),
    ] = None,
    play: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Let a transcript answer, and touch no instrument."),
    ] = None,
) -> None:
    """Try every instrument, and list all that is wrong. Without --wiring, nothing moves."""
    if play:
        if wiring or transcript:
            raise InputError("--play repeats the passive checks only; give it alone.")
        _report(options, *_played(options, play), warnings=[])
        return
    config = options.config()

    from bigg.core.rules import check_bench
    from bigg.devices.drivers.link.transcript import begin_transcript
    from bigg.devices.safety.inspection import Finding, is_left_connected
    from bigg.session.assembly import inspect_bench
    from bigg.session.calibrations import check_calibrations
    from bigg.session.host import host_doubts
    from bigg.store import Store

    if transcript:
        begin_transcript(transcript, config)
        config = config.model_copy(update={"transcript": str(transcript.absolute())})
    findings = inspect_bench(config)
    try:
        check_bench(config)
    except InputError as error:
        findings.append(Finding("configuration", problem=str(error)))
    if any(finding.problem for finding in findings):
        if wiring:
            say("The wiring is not tested until the other checks pass.")
    elif wiring or is_left_connected(findings):
        findings += _on_the_open_bench(config, wiring)
    _, doubts = check_calibrations(config, Store(options.store), _USUAL_CAMPAIGN_S)
    _report(options, config, findings, [*map(str, host_doubts(config) + doubts)])


def _played(options: Options, path: Path) -> "tuple[Config, list[Finding]]":
    from bigg.core.clock import VirtualClock
    from bigg.devices.drivers.link.transcript import Transcript
    from bigg.devices.safety.inspection import inspect

    transcript = Transcript(path)
    config = options.config(transcript.config)
    left_out = [name for name in transcript.own_drivers if not getattr(config, name).driver]
    for name in left_out:
        say(
            f"The {name} is left out. If you have its driver and trust it, add "
            f"--set {name}.driver={transcript.own_drivers[name]!r}."
        )
    findings = inspect(config, transcript, VirtualClock())
    return config, [finding for finding in findings if finding.name not in left_out]


def _report(
    options: Options, config: "Config", findings: "list[Finding]", warnings: list[str]
) -> None:
    from dataclasses import asdict

    failed = [finding.name for finding in findings if finding.problem]
    checks = [{"ok": not finding.problem, **asdict(finding)} for finding in findings]
    options.show(
        _table(config.bench, findings),
        {"bench": config.bench, "ok": not failed, "checks": checks, "warnings": warnings},
    )
    for warning in warnings:
        say(f"Warning: {warning}")
    if failed:
        raise BiggError(f"{len(failed)} of {len(findings)} checks failed: {', '.join(failed)}.")


def _on_the_open_bench(config: "Config", wiring: bool) -> "list[Finding]":
    """Opening the bench parks it."""
    import logging
    import tempfile

    from bigg.core.errors import Fault
    from bigg.devices.polarity import try_wiring
    from bigg.devices.safety.inspection import Finding
    from bigg.session.assembly import open_bench

    logging.getLogger("ophyd").setLevel(logging.CRITICAL)  # Its tracebacks repeat the table.
    say(
        f"Testing the wiring, for {3 * config.period_s / 60:.0f} min of the bench's time."
        if wiring
        else "The electrodes were left connected; parking the bench."
    )
    try:
        with tempfile.TemporaryDirectory() as unused, open_bench(config, Path(unused)) as bench:
            return try_wiring(bench) if wiring else [Finding("parking", reading="grounded")]
    except Fault as fault:
        return [Finding("wiring" if wiring else "parking", problem=str(fault))]


def _table(bench: str, findings: "list[Finding]") -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(title=f"The {bench} bench", title_justify="left", box=None, pad_edge=False)
    table.add_column("check", no_wrap=True)
    table.add_column("result", no_wrap=True)
    table.add_column("found", overflow="fold")
    for finding in findings:
        found = finding.problem or "; ".join(filter(None, (finding.reading, finding.identity)))
        table.add_row(
            finding.name,
            Text("FAILED", "bold red") if finding.problem else Text("ok", "green"),
            Text("".join(each if each.isprintable() else "?" for each in found)),
        )
    return table
