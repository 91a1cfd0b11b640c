"""A campaign's progress on stderr: a bar on a terminal, and else a line for each dwell."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from bigg.core.units import format_duration
from bigg.engine import guarded
from bigg.session import Session


@contextmanager
def showing_progress(session: Session, duration_s: float) -> Iterator[None]:
    recorder, console = session.bench.recorder, Console(stderr=True)

    def times() -> str:
        elapsed_s = recorder.time_s() if recorder.run.get() else 0.0
        left = format_duration(max(duration_s - elapsed_s, 0))
        return f"{format_duration(elapsed_s)} of {format_duration(duration_s)}, {left} left"

    class Bar(Progress):
        def get_renderables(self) -> Iterable[RenderableType]:
            for task in self.task_ids if recorder.run.get() else ():
                self.update(task, completed=recorder.time_s(), description=times())
            yield from super().get_renderables()
            yield f"[dim]{recorder.phase.get()}"

    def tell(name: str, doc: dict[str, Any]) -> None:
        row, line = doc.get("data", {}), ""
        if name == "start":
            line = f"Run {doc['uid'][:8]} has begun on the {doc['bench']} bench."
        elif "message" in row and row["kind"] != "end":
            if row["kind"] != "block" or not console.is_terminal:
                line = f"{times()}: {row['kind']}, {row['source']}: {row['message']}"
        elif "position" in row and not console.is_terminal:
            line = f"{times()}: {recorder.phase.get()} is done"
        if line:
            console.print(line, markup=False, highlight=False, soft_wrap=True)

    columns = [TextColumn("{task.description}"), BarColumn()]
    if session.bench.clock.simulated:  # Then the wait is not the campaign's time.
        columns.append(TimeRemainingColumn())
    token = session.RE.subscribe(guarded(tell))
    bar = Bar(*columns, console=console, refresh_per_second=4, transient=True)
    bar.add_task(times(), total=duration_s)
    try:
        if console.is_terminal:
            bar.start()
        yield
    finally:
        if console.is_terminal:
            bar.stop()
        session.RE.unsubscribe(token)
