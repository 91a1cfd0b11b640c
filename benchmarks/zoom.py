"""Zooming in the monitor of a long run, in Chromium; and what a watched campaign loses.

Usage: zoom.py [DURATION [PAIRS]].
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from playwright.sync_api import Page, sync_playwright
from targets import Targets

from bigg import Session
from bigg.plans import g_run

# From a change of the address until the plots of that span have been painted.
ZOOM = """async (address) => {
    const [span, begun] = [document.getElementById("span"), performance.now()];
    await new Promise((drawn) => {
        new MutationObserver(drawn).observe(span, { childList: true });
        history.pushState(null, "", address);
        dispatchEvent(new PopStateEvent("popstate"));
    });
    await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
    const all = performance.getEntriesByType("resource");
    const sent = all.findLast((each) => each.name.includes("series"));
    return [(performance.now() - begun) / 1000, sent.transferSize];
}"""


@contextmanager
def watching(store: Path) -> Iterator[tuple[Page, psutil.Process]]:
    command = [sys.executable, "-m", "bigg", "monitor", "--store", store, "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor, sync_playwright() as driver:
        try:
            url = json.loads(b"".join(monitor.stdout.readline() for _ in range(3)))["url"]
            page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.set_default_timeout(600_000)
            page.goto(url)
            yield page, psutil.Process(monitor.pid)
        finally:
            monitor.terminate()


def acquire(store: Path, duration: str) -> float:
    """Return how long a campaign takes, s."""
    with Session(store=store, seed=1) as session:
        begun_s = time.perf_counter()
        session.RE(g_run(session.bench, duration=duration))
        return time.perf_counter() - begun_s


def check_slowing(targets: Targets, scratch: Path, pairs: int) -> None:
    """Time campaigns with the page open and with it closed, in the order ABBA against drift.

    A shared computer scatters each pair by far more than the target, so it takes many.
    """
    times_s: dict[bool, list[float]] = {True: [], False: []}
    with watching(store := scratch / "watched") as (page, server):
        url = page.url
        for turn in range(-2, 2 * pairs):  # The first two warm both programs up.
            is_watched = turn % 4 in (0, 3)
            if is_watched:
                page.goto(url)
                page.wait_for_selector("#waiting")
            times_s[is_watched].append(acquire(store, "6d"))
            if is_watched:
                page.wait_for_selector("figure")
            page.goto("about:blank")
            while server.cpu_percent(interval=1) > 5:  # Its last analysis must not slow the next.
                pass
            shutil.rmtree(store)
    slowed = 100 * np.log(np.divide(times_s[True], times_s[False]))[1:]
    targets.check(f"a watched campaign is slower by, mean of {pairs}, %", slowed.mean(), high=3)
    targets.check("  its standard uncertainty", slowed.std(ddof=1) / np.sqrt(pairs))


def main(duration: str = "60d", pairs: str = "60") -> None:
    targets, random = Targets(), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as scratch:
        acquire(store := Path(scratch, "long"), duration)
        begun_s = time.perf_counter()
        with watching(store) as (page, server):
            page.wait_for_selector("figure")
            targets.check(
                "from the command to G and the first plots, s", time.perf_counter() - begun_s
            )
            end_s = page.request.get(f"{page.url}status.json").json()["span_s"][1]
            zooms = []
            for width_s in random.permutation(np.geomspace(1, end_s, 40)):
                from_s = random.uniform(0, end_s - width_s)
                zooms.append(page.evaluate(ZOOM, f"?from={from_s}&to={from_s + width_s}"))
            times_s, sizes = zip(*zooms, strict=True)
            targets.check("median of 40 zooms, from 1 s to the whole, s", median(times_s))
            targets.check("  the slowest, s", max(times_s), high=0.3)
            targets.check("  the largest answer, MB", max(sizes) / 1e6, high=1)
            peak_kB = (
                Path(f"/proc/{server.pid}/status")
                .read_text(encoding="utf-8")
                .split("VmHWM:")[1]
                .split()[0]
            )
            targets.check("the server's peak memory, MB", int(peak_kB) / 1e3, high=500)
        shutil.rmtree(store)
        check_slowing(targets, Path(scratch), int(pairs))
    targets.finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
