"""Taking up an interrupted campaign, or any other procedure, from what it stored."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import bluesky.plan_stubs as bps
from bluesky.utils import MsgGenerator, plan

from bigg.analysis.reduction.run_data import RunData
from bigg.core.clock import VirtualClock
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.config.instruments import Serial
from bigg.core.config.model import ANALYSIS_TABLES
from bigg.core.errors import InputError
from bigg.core.schedule import Progress, swing_s
from bigg.core.streams import PAIRS
from bigg.devices.bench import Bench
from bigg.plans import g_run
from bigg.plans.support.messages import act
from bigg.plans.wrapper import carry_on

# What may differ on resuming: addresses, faults and the analysis, but not what is measured.
_FREE_PREFIXES = (
    *("alerts.", "supervisor.", "watch.", "twin.faults"),
    *("clock", "visa_library", "transcript", "procedures"),
)
_FREE_SUFFIXES = (
    *(".address", ".timeout", ".adapter", ".terminals", ".serial"),
    *(f".serial.{key}" for key in Serial.model_fields),
)
_MARGIN_S = 1.0  # From the middle of the last stored tick to a moment surely after it.


def check_resumable(run: RunData, config: Config, duration_s: float | None = None) -> None:
    """Refuse a run that cannot go on, or not under `config`. A complete one needs a later end."""
    name, status = run.uid[:8], run.metadata.get("status")
    if run.metadata.get("plan_name") != "g_run" and "procedure" not in run.metadata:
        raise InputError(
            f"Run {name} cannot be resumed. That takes a campaign, or a plan with @procedure whose "
            "arguments are numbers, texts, arrays, and lists or tables of numbers and texts."
        )
    if status == "running" or (status == "success" and duration_s is None):
        state = "is still running" if status == "running" else "is complete"
        raise InputError(f"Run {name} {state}, so there is nothing to resume.")
    check_same_settings(f"Run {name}", run.config, config)


def check_same_settings(subject: str, begun: Config, config: Config) -> None:
    """Refuse a `config` that would measure anything else than `begun` did."""
    for key, old, _ in changes(begun, config):
        if not is_free(key, config):
            raise InputError(
                f"{subject} was begun with {key} = {old!r}, and must go on so; "
                "leave that setting out, or start a new run."
            )


def changes(begun: Config, config: Config) -> Iterator[tuple[str, Any, Any]]:
    """Yield each key that differs, with its old value and its new one."""
    old, new = dict(flatten(begun.model_dump())), dict(flatten(config.model_dump()))
    return ((key, old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key))


def is_free(key: str, config: Config) -> bool:
    """Tell whether a key may change on resuming."""
    is_unused = key.startswith("twin.") and config.bench == "hardware"
    is_listed = key.startswith(_FREE_PREFIXES) or key.endswith(_FREE_SUFFIXES)
    return is_unused or is_listed or key.partition(".")[0] in ANALYSIS_TABLES


def last_moment_s(run: RunData) -> float:
    """Return a campaign time after everything that the run has stored."""
    times = [run.dwells["end_s"], run.rows("frames", slice(-1, None))["time_s"]]
    times += [table["time_s"] for table in (run.ticks, run.bridge, run.environment, run.log)]
    # The time of a damaged frame is NaN, which `max` passes over once it has a number.
    return max([0.0, *(float(each.max()) for each in times if len(each))]) + _MARGIN_S


def twin_start_s(run: RunData) -> float:
    """Return where the twin's own clock must begin, for its time to go on."""
    return run.metadata.get("origin_s", 0.0) + last_moment_s(run)


def progress_of(run: RunData) -> Progress:
    """Return how far the stored campaign came. A swing that was cut short does not count."""
    dwells = run.dwells
    progress = Progress(elapsed_s=last_moment_s(run), dwells=len(dwells))
    if len(dwells):
        progress = replace(progress, position=dwells["position"].iloc[-1])
        if dwells["restart"].value_counts().max() < 3:  # No difference spans a restart.
            progress = replace(progress, unusable_dwells=len(dwells))
    if run.bridge.empty:
        return replace(progress, dwells_since_block=len(dwells))
    swings = run.bridge.groupby("swing").agg(
        pair=("pair", "first"), start_s=("time_s", "min"), end_s=("time_s", "max")
    )
    is_later = dwells["start_s"] > swings["end_s"].max()
    before_s = dwells["end_s"][~is_later].to_numpy().max(initial=-1.0)
    block = swings[swings["start_s"] > before_s]
    whole_s = swing_s(run.config) - 3 * run.config.bridge.integration_time
    whole = block[block["end_s"] - block["start_s"] >= 0.95 * whole_s]
    logged_s = run.log["time_s"][(run.log["kind"] == "block") & (run.log["time_s"] >= before_s)]
    return replace(
        progress,
        block_start_s=float(min([block["start_s"].min(), *logged_s])),
        block_swings=tuple(int((whole["pair"] == pair).sum()) for pair in PAIRS),
        dwells_since_block=int(is_later.sum()),
    )


def resume_run(
    bench: Bench, run: RunData, duration_s: float | None = None, md: dict[str, Any] | None = None
) -> MsgGenerator[Any]:
    """Carry a stored campaign or procedure on to its end, in a new run that is linked to it.

    `duration_s` moves a campaign's end, and `md` is further metadata for that new run.
    """
    config = bench.config.model_copy(update={"blinding": run.config.blinding})
    check_resumable(run, config, duration_s)
    start = dict(run.metadata)
    if duration_s is not None:
        start["duration_s"] = duration_s
    links = {**(md or {}), "campaign": run.uid, "resumes": start["uids"][-1]}
    links |= {"program": start["program"]} if "program_text" in start else {}
    if run.config.blinding.enabled:  # The same envelope, whatever this bench would choose.
        links["config"] = bench.config.recorded() | {"blinding": start["config"]["blinding"]}
    if len(run.environment):  # The newest pairing of the two clocks bridges the gap best.
        latest = run.environment.iloc[-1]
        begun_utc = latest["utc_s"] - latest["time_s"]
    else:
        begun_utc = start["time"]
    last_swing = int(run.bridge["swing"].max()) if len(run.bridge) else 0
    rows = run.tables["primary"].to_dict("records") if "primary" in run.tables else []
    stored = progress_of(run)

    @plan
    def carrying_on() -> MsgGenerator[Any]:  # Apart, so that `run` is not kept for days.
        if isinstance(bench.clock, VirtualClock):
            origin_s = start.get("origin_s", 0.0)
            bench.clock.utc_at_zero = begun_utc - origin_s  # It had run ahead of the host's date.
            # A twin that was opened afresh must age first, or its gradients would jump back.
            yield from bps.sleep(max(origin_s + stored.elapsed_s - bench.clock.now(), 0.0))
            elapsed_s = bench.clock.now() - origin_s
        else:
            elapsed_s = bench.clock.utc() - begun_utc
        progress = replace(stored, elapsed_s=float(max(elapsed_s, stored.elapsed_s)))
        yield from act(bench.bridge.last_swing, last_swing)
        if start["plan_name"] != "g_run":
            links["resumed_at_s"] = progress.elapsed_s
            return (yield from carry_on(bench, start, links, rows))
        mode, whole_s, note = start["mode"], start["duration_s"], start.get("note", "")
        return (yield from g_run(bench, mode, whole_s, note=note, progress=progress, md=links))

    return carrying_on()
