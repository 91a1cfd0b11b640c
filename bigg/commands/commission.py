"""`commission`."""

from dataclasses import dataclass
from typing import Any

import tomlkit

from bigg.core.config import Settings, Stated, load_config
from bigg.core.printout import Sheet, Shown
from bigg.core.text import say
from bigg.plans.commission import Found
from bigg.store.loading import as_store
from bigg.unattended.acquire import acquire
from bigg.unattended.program import Program, ProgramStep
from bigg.unattended.request import StopFlag


@dataclass(frozen=True, repr=False)
class Commissioning(Shown):
    """The settings that were `found`, by their keys. It prints as TOML."""

    bench: str
    found: Found

    def sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.sentence(
            f"# Found on the {self.bench} bench. u is a standard uncertainty, from noise alone."
        )
        sheet.sentence(tomlkit.dumps(self._tables()).rstrip())
        return sheet

    def _json(self) -> dict[str, Any]:
        measured = {key: {"value": x, "u": self.found.u[key]} for key, x in self.found.items()}
        return self._tables() | {"measured": measured}

    def _tables(self) -> dict[str, Any]:
        tables: dict[str, Any] = {}
        for key, value in self.found.items():
            table, _, name = key.partition(".")
            number, u = tomlkit.item(float(f"{value:.7g}")), self.found.u[key]
            relative = f", or {u / value * 1e6:.0f} ppm" if name == "frequency" else ""
            tables.setdefault(table, {})[name] = number.comment(f"u = {u:.2g}{relative}")
        return tables


def commission(*, config: Stated = None, set: Settings = (), store: Any = None) -> Commissioning:
    """Find the set point, the frequency and the phase trim, with their uncertainties.

    Parameters
    ----------
    config, set, store
        As for every command.

    Examples
    --------
    >>> round(commission().found["pendulum.frequency"], 4)
    0.0083
    """
    settings, stop = load_config(config, set), StopFlag()
    job = Program((ProgramStep(plan="commission"),), settings)
    say(f"Commissioning takes about {7 * settings.period_s / 60:.0f} min of the bench's time.")
    with stop.on_signals():
        found = acquire(job.request(1, as_store(store).location), stop)
    return Commissioning(settings.bench, found)
