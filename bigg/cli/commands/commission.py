"""`bigg commission`."""

from typing import Any

from bigg.cli.app import Options, command
from bigg.core.errors import BiggError
from bigg.core.text import say


@command("Prepare")
def commission(options: Options) -> None:
    """Find the set point, the frequency and the phase trim, with their uncertainties."""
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
    found = outcome.plan_result
    tables: dict[str, dict[str, Any]] = {}
    for key, value in found.items():
        table, _, name = key.partition(".")
        number = tomlkit.item(float(f"{value:.7g}"))
        relative = f", or {found.u[key] / value * 1e6:.0f} ppm" if name == "frequency" else ""
        tables.setdefault(table, {})[name] = number.comment(f"u = {found.u[key]:.2g}{relative}")
    options.show(
        f"# Found on the {config.bench} bench. u is a standard uncertainty, from noise alone.\n"
        + tomlkit.dumps(tables).rstrip(),
        tables | {"measured": {key: {"value": found[key], "u": found.u[key]} for key in found}},
    )


def _say_log_row(name: str, event: dict[str, Any]) -> None:
    row = event["data"]
    if row["kind"] != "end":
        say(row["message"] if row["kind"] == "result" else f"{row['source']}: {row['message']}")
