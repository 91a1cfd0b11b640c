"""What the report shows of one campaign."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from bigg.analysis.budget import blinding
from bigg.analysis.budget.certificates import as_certified
from bigg.analysis.figures import style
from bigg.analysis.figures.readings import Span, span_figure
from bigg.analysis.methods.whole_record import with_readout
from bigg.analysis.reduction.changed_settings import changed_settings, shown_settings
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.analysis.reduction.spans import CutSpan, FaultSpan, cuts_of, faults_of
from bigg.analysis.report.plates import KEY, Plate, differences_plate, run_plates
from bigg.analysis.report.systematics import Systematics, systematics_of
from bigg.analysis.result.result import Result
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.streams import ENVIRONMENT
from bigg.core.times import moment_text

_MOST_TOLD = 5  # Faults in a caption. The table has them all.
MOST_CLOSE_UPS = 24
_MARGIN_S = 30.0
_LONGEST_S = 3600.0  # A long outage would hide the moment at which it began.
_BENCHES = {
    "twin": "twin (simulated)",
    "emulated": "emulated (simulated)",
    "outside": "not stated: data from other software",
}


@dataclass(frozen=True, eq=False)
class Chapter:
    """The part of a report that is about one campaign."""

    run: RunData
    config: Config
    result: Result | None
    start_utc_s: float | None
    plates: list[Plate]
    systematics: Systematics | None
    faults: list[FaultSpan]
    close_ups: dict[int, Plate]
    """By the number of the fault. Some may have none."""
    span_s: Span | None
    """The span that was asked for, as far as it has data."""
    span_plate: Plate | None
    group: str | None

    @property
    def cuts(self) -> list[CutSpan]:
        return cuts_of(self.run, self.result.exclusions if self.result else ())

    @property
    def all_plates(self) -> list[Plate]:
        effects = self.systematics.plates if self.systematics else []
        return [*filter(None, [self.span_plate]), *self.close_ups.values(), *effects, *self.plates]

    @property
    def plan(self) -> str:
        """What was run, unless it was a plain campaign."""
        name = self.run.metadata.get("plan_name", "g_run")
        return "audit" if "audit" in self.run.metadata else name * (name not in ("g_run", "import"))

    @property
    def rows(self) -> pd.DataFrame:
        """What a procedure stored, but for arrays. Nothing while blind: they may hold a torque."""
        is_blind = blinding.is_blind(self.run, self.config)
        table = self.run.tables.get("primary", pd.DataFrame()).drop(
            columns="utc_s", errors="ignore"
        )
        return table[[name for name in table if not is_blind and np.isscalar(table[name].iloc[0])]]

    @property
    def settings(self) -> str:
        """Those that bear on the result, as TOML."""
        return tomlkit.dumps(shown_settings(self.config))

    @property
    def facts(self) -> list[tuple[str, str]]:
        """Where the data came from. `config` made the result, and may differ from the run's."""
        run, start_s = self.run, self.start_utc_s
        metadata, time_s = run.metadata, run.ticks["time_s"]
        uids = metadata.get("uids")
        is_chain = isinstance(uids, list) and "imported" not in metadata
        resumed = [str(uid) for uid in uids[1:]] if uids and is_chain else []
        counts = f"{len(run.dwells)} dwells, {len(time_s)} ticks, {len(run.bridge)} bridge readings"
        changed = changed_settings(run, self.config)
        rows = {
            "Uid": run.uid,
            "Resumed as": "\n".join(resumed),
            "Scan": metadata.get("scan_id"),
            "Status": metadata.get("status"),
            "Bench": _BENCHES.get(run.bench, run.bench),
            "Started": moment_text(0.0, start_s) if start_s is not None else None,
            "Last data": moment_text(time_s.max(), start_s) if len(time_s) else None,
            "Data": counts,
            "Seed": metadata.get("seed"),
            "Recorded by": metadata.get("software"),
            "Imported": metadata.get("imported"),
            "Voltages rescaled by": metadata.get("rescaled"),
            "Instruments": metadata.get("instruments"),
            "Settings changed for this analysis": "\n".join(map(str, changed)),
        }
        return [(name, _text(fact)) for name, fact in rows.items() if fact not in (None, "", {})]

    def moment(self, time_s: float) -> str:
        return moment_text(time_s, self.start_utc_s) if math.isfinite(time_s) else ""


def describe(
    run: RunData,
    config: Config,
    result: Result | None,
    span_s: Span | None,
    group: str | None = None,
    is_among_others: bool = False,
) -> Chapter:
    """Draw a campaign. With a span, only the faults that reach into it get a close-up."""
    shown, faults = with_readout(run, config), faults_of(run)
    is_blind = blinding.is_blind(run, config)
    within = [fault for fault in faults if span_s is None or fault.overlaps(*span_s)]
    plates = [differences_plate(result)] if result and is_among_others else []
    plates += run_plates(shown, result, is_blind, faults)
    drawn: dict[int, Plate] = {}
    for fault, around_s in close_ups(within, run.config.sample_s) if len(run.ticks) > 1 else ():
        title = f"Fault {fault.number}: {fault.sources}"
        figure = span_figure(shown, around_s, is_blind, faults)
        drawn[fault.number] = Plate(f"fault-{fault.number}", title, KEY, figure)
    chosen = None
    if span_s := span_s and with_data(run, span_s):
        told = [f"Fault {fault.number} lies in it ({fault.text})." for fault in within]
        said = told[:_MOST_TOLD] or ["No fault that was logged reaches into it."]
        figure = span_figure(shown, span_s, is_blind, faults)
        chosen = Plate("span", "The chosen span", " ".join([*said, KEY]), figure)
    chapter = Chapter(
        replace(run, config=as_certified(run, run.config)),
        as_certified(run, config),
        result,
        start_utc_s(run),
        plates,
        systematics_of(run, result) if result else None,
        faults,
        drawn,
        span_s,
        chosen,
        group,
    )
    for plate in chapter.all_plates:
        style.stamp(plate.figure, [run.uid], not run.is_real, is_blind)
    return chapter


def close_ups(faults: list[FaultSpan], sample_s: float) -> list[tuple[FaultSpan, Span]]:
    """Return at most `MOST_CLOSE_UPS`. If that is too few, the first of each source comes first.

    The environment is read every `sample_s`, so a fault of its sensors needs wider margins.
    """
    firsts = {fault.sources: fault.number for fault in reversed(faults)}
    chosen = sorted(faults, key=lambda fault: firsts[fault.sources] != fault.number)
    found = []
    for fault in sorted(chosen[:MOST_CLOSE_UPS], key=lambda fault: fault.number):
        is_slow = any(column in (ENVIRONMENT.names or ()) for column in fault.columns)
        margin_s = max(_MARGIN_S, 2 * sample_s * is_slow)
        until_s = min(fault.to_s, fault.logged_s + _LONGEST_S)
        found.append((fault, (fault.from_s - margin_s, until_s + margin_s)))
    return found


def with_data(run: RunData, span_s: Span) -> Span | None:
    """Return the part of a span that the record covers, if any."""
    time_s = run.ticks["time_s"]
    from_s, to_s = max(time_s.min(), span_s[0]), min(time_s.max(), span_s[1])
    return (float(from_s), float(to_s)) if from_s < to_s else None


def status_of(run: RunData) -> Any:
    """Return how the campaign ended. An import that went well does not complete it."""
    imported = run.metadata.get("imported")
    return (isinstance(imported, Mapping) and imported.get("status")) or run.metadata.get("status")


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "\n".join(f"{key}: {each}" for key, each in flatten(value) if each is not None)
    return str(value)
