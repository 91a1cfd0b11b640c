"""Whole campaigns from Python."""

import asyncio
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bluesky.utils import DuringTask

from bigg.analysis.reduction.run_data import RunData
from bigg.core import streams
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.streamfile.reader import map_rows
from bigg.plans import g_run
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine


def simulate(
    config: Config | None = None,
    *,
    mode: str = "servo",
    duration: str | float = "6d",
    seed: int = 0,
) -> RunData:
    """Run a campaign on the twin, and return its tables without storing it. Frames are let go.

    Parameters
    ----------
    config
        From `load_config`. Default: the published balance.
    mode
        "servo", "cavendish", "both" or "time_of_swing".
    duration
        Seconds, or text such as "6d". It includes the gradient blocks.
    seed
        Of the twin's noise.

    Examples
    --------
    >>> run = simulate(mode="cavendish", duration="2h")
    >>> set(run.dwells["position"]) == {"ccw", "cw"}
    True
    """
    config = config or Config()
    if config.bench != "twin":
        raise InputError(f'Only the twin can be simulated, not bench = "{config.bench}".')
    start: dict[str, Any] = {}
    names: dict[str, str] = {}
    events: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def keep(name: str, doc: Any) -> None:
        if name == "start":
            start.update(doc)
        elif name == "descriptor":
            names[doc["uid"]] = doc["name"]
        elif name == "event":
            events[names[doc["descriptor"]]].append(doc["data"])

    with tempfile.TemporaryDirectory(prefix="bigg-") as root:
        with open_bench(config, Path(root), seed=seed) as bench:
            bench.runner.kept_streams = ("ticks",)  # type: ignore[attr-defined]
            engine = Engine(bench, loop=_loop(), context_managers=[], during_task=DuringTask())
            engine.subscribe(keep)
            engine(g_run(bench, mode, duration))
        dtypes = streams.file_streams(config.burst.samples)
        tables = {
            name: _table(map_rows(Path(root) / start["uid"], name, dtypes[name]))
            for name in ("ticks", "bridge", "environment")
        }
    return RunData(
        uid=start["uid"],
        config=config,
        dwells=pd.DataFrame(events["primary"]),
        log=pd.DataFrame(events["log"], columns=streams.LOG_COLUMNS),
        metadata=start | {"uids": [start["uid"]], "status": "success"},
        **tables,
    )


def _table(rows: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({name: rows[name].copy() for name in rows.dtype.names or ()}, copy=False)


@cache
def _loop() -> asyncio.AbstractEventLoop:
    """Return one loop for all simulations: an engine never ends the thread of its own."""
    return asyncio.new_event_loop()
