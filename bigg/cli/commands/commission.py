"""`bigg commission`."""

from typing import Any

from bigg.cli.app import Options, command
from bigg.core.errors import BiggError
from bigg.core.text import say


@command("Prepare")
def commission(options: Options) -> None:
    """Find the set point, the frequency and the phase trim, and print them as TOML."""
    config = options.config()

    import io
    import logging
    from contextlib import redirect_stdout

    import tomlkit
    from bluesky.utils import RunEngineInterrupted

    from bigg.plans.commission import commission as commission_plan
    from bigg.session.session import Session
    from bigg.unattended.acquire import AbortOnStop
    from bigg.unattended.request import StopFlag

    for name in ("bluesky", "ophyd"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # Their tracebacks repeat our sentence.
    stop = StopFlag()
    with (
        stop.on_signals(),
        Session(
            config,
            options.store,
            context_managers=[],
            during_task=AbortOnStop(stop, lambda: session.RE),
            call_returns_result=True,
        ) as session,
        redirect_stdout(io.StringIO()),  # The engine prints as it aborts.
    ):
        session.bench.guard.is_leaving = True
        say(f"Commissioning takes about {7 * config.period_s / 60:.0f} min of the bench's time.")
        session.RE.subscribe(_say_log_row, "event")
        try:
            outcome: Any = session.RE(commission_plan(session.bench))
        except RunEngineInterrupted:
            raise BiggError("Stopped, and the bench is parked.") from None
    tables: dict[str, dict[str, float]] = {}
    for key, value in outcome.plan_result.items():
        table, _, name = key.partition(".")
        tables.setdefault(table, {})[name] = float(f"{value:.7g}")
    options.show(f"# Found on the {config.bench} bench.\n{tomlkit.dumps(tables).rstrip()}", tables)


def _say_log_row(name: str, event: dict[str, Any]) -> None:
    row = event["data"]
    if row["kind"] != "end":
        say(row["message"] if row["kind"] == "result" else f"{row['source']}: {row['message']}")
