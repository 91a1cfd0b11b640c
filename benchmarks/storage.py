"""What checksums cost a six-day campaign, its analysis from Python, and listing a thousand runs.

The shares are of CPU time, measured inside the functions that do the extra work: the difference
between two whole runs would be lost in their scatter.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from targets import Targets

from bigg import Session, analyze, note
from bigg.core.streamfile import layout, writer
from bigg.core.streamfile.reader import StreamFile
from bigg.plans import g_run
from bigg.store import Store
from bigg.store.folder import journal, lines

SCRIPT = "import bigg; print(bigg.analyze(bigg.load_run('latest')))"
RUNS = 1000
INTERRUPTED_EVERY = 50  # Such a run has no stop document, so its whole journal is read.


@contextmanager
def timing(
    spent_s: list[float], owner: Any, name: str, counts: Callable[..., bool] = lambda *_: True
) -> Iterator[None]:
    real = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        started_s = time.thread_time()
        found = real(*arguments)
        if counts(*arguments):
            spent_s.append(time.thread_time() - started_s)
        return found

    with patch.object(owner, name, timed):
        yield


def acquire(store: Path, duration: str) -> tuple[float, float]:
    """Return the CPU seconds of the checksums and the journal's copy, and of the whole run."""

    def is_extra(file: Any, *_: Any) -> bool:
        return Path(file.name).suffix in (".crc", ".copy")

    spent_s: list[float] = []
    with (
        timing(spent_s, layout, "entries"),
        timing(spent_s, writer, "write_at", is_extra),
        timing(spent_s, journal, "write_at", is_extra),
    ):
        started_s = time.process_time()
        with Session(store=store, seed=1) as session:
            session.RE(g_run(session.bench, duration=duration))
        return sum(spent_s), time.process_time() - started_s


def load_and_analyse(store: Store) -> tuple[float, float]:
    """Likewise, for the analysis."""
    checking_s: list[float] = []
    reading_s: list[float] = []
    copy = next(store.streams_root.glob(f"*/{journal.COPY}")).read_bytes()
    with (
        timing(checking_s, StreamFile, "check"),
        timing(reading_s, StreamFile, "read"),
        timing(checking_s, lines, "split", lambda data: len(data) == len(copy)),
    ):
        started_s = time.process_time()
        analyze(store.load("latest"))
        return sum(checking_s) - sum(reading_s), time.process_time() - started_s


def process(store: Path, *arguments: str) -> tuple[float, float]:
    """Return the seconds that a new Python takes on that store, by the clock and of CPU."""
    started_s, cpu_s = time.perf_counter(), sum(os.times()[2:4])
    environment = os.environ | {"BIGG_STORE": str(store)}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return time.perf_counter() - started_s, sum(os.times()[2:4]) - cpu_s


def command(store: Path, *arguments: str) -> tuple[float, float]:
    """Return the medians of those for a command."""
    found = [process(store, "-m", "bigg", *arguments) for _ in range(3)]
    wall_s, cpu_s = map(statistics.median, zip(*found, strict=True))
    return wall_s, cpu_s


def script_over_command(store: Path) -> tuple[float, float]:
    """Return median ratios of `SCRIPT` to `bigg analyze`. Taking turns, they share any load."""
    ratios = [
        np.divide(process(store, "-c", SCRIPT), process(store, "-m", "bigg", "analyze", "latest"))
        for _ in range(5)
    ]
    by_clock, by_cpu = np.median(ratios, axis=0)
    return by_clock, by_cpu


def multiply(store: Store) -> None:
    """Make the store's one run into many. Each has its own start, and all the rest of its files."""
    (folder,) = store.streams_root.iterdir()
    tails = {
        x: (folder / x).read_bytes().split(b"\n", 2)[2] for x in (journal.JOURNAL, journal.COPY)
    }
    start = store.find("latest").start
    for number in range(2, RUNS + 1):
        (copy := store.streams_root / str(uuid.uuid4())).mkdir()
        head = lines.encode("stored", {"time": time.time()})
        head += lines.encode("start", start | {"uid": copy.name, "scan_id": number})
        for name, tail in tails.items():
            is_whole = number % INTERRUPTED_EVERY
            (copy / name).write_bytes(head + (tail if is_whole else tail[: len(tail) // 2]))
        for path in [*folder.glob("*.npy"), *folder.glob("*.crc"), *folder.glob("notes.*")]:
            os.link(path, copy / path.name)


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as warm:
        acquire(Path(warm), "7h")
        analyze(Store(warm).load("latest"))
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        extra_s, whole_s = acquire(store.root, "6d")
        targets.check("checksums, % of acquiring six days", 100 * extra_s / whole_s, high=5)
        found = [load_and_analyse(store) for _ in range(5)]
        extra_s, whole_s = map(statistics.median, zip(*found, strict=True))
        targets.check("checksums, % of loading and analysing", 100 * extra_s / whole_s, high=5)
        _, whole_s = command(store.root, "analyze", "latest")
        targets.check("checksums, % of bigg analyze", 100 * extra_s / whole_s, high=5)
        by_clock, by_cpu = script_over_command(store.root)
        targets.check("import, load and analyse, over bigg analyze", by_clock, high=1.2)
        targets.check("  by CPU time", by_cpu, high=1.2)
        targets.check("bigg runs --check, CPU s", command(store.root, "runs", "--check")[1])
        note("latest", "The door was open.", store=store)
        multiply(store)
        wall_s, cpu_s = command(store.root, "runs", "--text", "door")
        targets.check(f"bigg runs, {RUNS} runs of six days, s", wall_s, high=2)
        targets.check("  CPU s", cpu_s, high=2)
    targets.finish()


if __name__ == "__main__":
    main()
