"""A run's progress on stderr: a bar on a terminal, and else a line now and then."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from bigg.core.text import say
from bigg.core.units import format_duration
from bigg.session.engine import guarded
from bigg.session.session import Session

_LINES = 20  # A fast twin gives no more lines of progress than this.
_LINE_INTERVAL_S = 600.0  # In real time, a line may come this often.


@contextmanager
def showing_progress(session: Session) -> Iterator[None]:
    recorder, console = session.bench.recorder, Console(stderr=True)
    duration_s = 0.0
    said_s, said_wall_s = -math.inf, 0.0

    def is_due() -> bool:
        nonlocal said_s, said_wall_s
        now_s, wall_s = recorder.time_s(), time.monotonic()
        if 0 <= now_s - said_s < duration_s / _LINES and wall_s - said_wall_s < _LINE_INTERVAL_S:
            return False
        said_s, said_wall_s = now_s, wall_s
        return not console.is_terminal

    def times() -> str:
        elapsed_s = recorder.time_s() if recorder.run.get() else 0.0
        if not duration_s:  # A laboratory's own procedure need not state it.
            return format_duration(elapsed_s)
        left = format_duration(max(duration_s - elapsed_s, 0))
        return f"{format_duration(elapsed_s)} of {format_duration(duration_s)}, {left} left"

    class Bar(Progress):
        def get_renderables(self) -> Iterable[RenderableType]:
            for task in self.task_ids if recorder.run.get() else ():
                self.update(
                    task, total=duration_s or None, completed=recorder.time_s(), description=times()
                )
            yield from super().get_renderables()
            yield f"[dim]{recorder.activity.get()}"

    def tell(name: str, doc: dict[str, Any]) -> None:
        nonlocal duration_s
        row, line = doc.get("data", {}), ""
        if name == "start":
            duration_s = doc.get("duration_s", 0.0)
            uid, what = (
                (doc["campaign"], "is resumed") if "resumes" in doc else (doc["uid"], "has begun")
            )
            line = f"Run {uid[:8]} {what} on the {doc['bench']} bench."
        elif "message" in row and row["kind"] != "end":
            if row["kind"] != "block" or is_due():
                line = f"{times()}: {row['kind']}, {row['source']}: {row['message']}"
        elif "position" in row and (is_due() or session.writer.problem):
            state = "waits in memory for the disk" if session.writer.problem else "is done"
            line = f"{times()}: {recorder.activity.get()} {state}"
        if line and console.is_terminal:
            console.print(line, markup=False, highlight=False, soft_wrap=True)
        elif line:  # Not through rich, which would end the process over a closed pipe.
            say(line)

    columns = [TextColumn("{task.description}"), BarColumn()]
    if session.bench.clock.simulated:  # Then the wait is not the campaign's time.
        columns.append(TimeRemainingColumn())
    token = session.RE.subscribe(guarded(tell))
    bar = Bar(*columns, console=console, refresh_per_second=4, transient=True)
    bar.add_task("", total=None)
    try:
        if console.is_terminal:
            bar.start()
        yield
    finally:
        if console.is_terminal:
            with suppress(OSError):  # The terminal may have gone.
                bar.stop()
        session.RE.unsubscribe(token)
