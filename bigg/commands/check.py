"""`check`."""

import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bigg.core.clock import VirtualClock
from bigg.core.config import Config, Settings, Stated, load_config, revise
from bigg.core.doubts import Doubt
from bigg.core.errors import Fault, InputError
from bigg.core.printout import Sheet, Shown
from bigg.core.rules import check_bench
from bigg.core.text import say
from bigg.devices.drivers.link.transcript import Transcript, begin_transcript
from bigg.devices.polarity import try_wiring
from bigg.devices.safety.inspection import Finding, inspect, is_left_connected
from bigg.session.assembly import inspect_bench, open_bench
from bigg.session.preflight import check_calibrations, host_doubts
from bigg.store.loading import as_store

_USUAL_CAMPAIGN_S = 6 * 86400  # A certificate should last so long.


@dataclass(frozen=True, repr=False)
class Checks(Shown):
    bench: str
    findings: list[Finding]
    doubts: tuple[Doubt, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check."""
        return pd.DataFrame(self.findings)

    @property
    def failure(self) -> str:
        """Empty if every check has passed."""
        failed = [finding.name for finding in self.findings if finding.problem]
        text = f"{len(failed)} of {len(self.findings)} checks failed: {', '.join(failed)}."
        return text if failed else ""

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.heading(f"The {self.bench} bench")
        sheet.table("<<<", map(_row, self.findings), ["check", "result", "found"])
        return sheet

    def _json(self) -> dict[str, Any]:
        checks = [{"ok": not finding.problem, **asdict(finding)} for finding in self.findings]
        return {"bench": self.bench, "ok": not self.failure, "checks": checks}


def check(
    *,
    wiring: bool = False,
    transcript: str | Path | None = None,
    play: str | Path | None = None,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> Checks:
    """Try every instrument, and list all that is wrong. Without `wiring`, nothing moves.

    Parameters
    ----------
    wiring
        Whether also to put a small voltage on each electrode, for three periods in all.
    transcript, play
        A file in which to record every byte; or one that answers in place of the instruments.
    config, set, store
        As for every command.

    Examples
    --------
    >>> check().failure
    ''
    """
    if play:
        if wiring or transcript:
            raise InputError("--play repeats the passive checks only; give it alone.")
        return _played(Transcript(Path(play)), config, set)
    given = load_config(config, set)
    if transcript:
        begin_transcript(Path(transcript), given)
        given = given.model_copy(update={"transcript": str(Path(transcript).absolute())})
    findings = inspect_bench(given)
    try:
        check_bench(given)
    except InputError as error:
        findings.append(Finding("configuration", problem=str(error)))
    if any(finding.problem for finding in findings):
        if wiring:
            say("The wiring is not tested until the other checks pass.")
    elif wiring or is_left_connected(findings):
        findings += _on_the_open_bench(given, wiring)
    _, doubts = check_calibrations(given, as_store(store), _USUAL_CAMPAIGN_S)
    return Checks(given.bench, findings, (*host_doubts(given), *doubts))


def _played(transcript: Transcript, stated: Stated, settings: Settings) -> Checks:
    config = revise(transcript.config, stated, settings)
    left_out = [name for name in transcript.own_drivers if not getattr(config, name).driver]
    for name in left_out:
        say(
            f"The {name} is left out. If you have its driver and trust it, add "
            f"--set {name}.driver={transcript.own_drivers[name]!r}."
        )
    findings = inspect(config, transcript, VirtualClock())
    return Checks(config.bench, [finding for finding in findings if finding.name not in left_out])


def _on_the_open_bench(config: Config, wiring: bool) -> list[Finding]:
    """Opening the bench parks it."""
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


def _row(finding: Finding) -> list[str]:
    found = finding.problem or "; ".join(filter(None, (finding.reading, finding.identity)))
    printable = "".join(letter if letter.isprintable() else "?" for letter in found)
    return [finding.name, "FAILED" if finding.problem else "ok", printable]
