"""A campaign that is to be analysed: where its data are, and the settings that hold for it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from bigg.analysis.budget.blinding import Envelope, Start, envelope_of
from bigg.analysis.budget.laws import Law
from bigg.analysis.reduction.changed_settings import noting_changes
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.config.base import flatten
from bigg.core.logbook import Note
from bigg.core.outputs import digest

_REFITTED = ("actuator", "burst", "voltmeter1", "voltmeter2")
_NOT_ANALYSED = {"alerts", "twin"}  # And the alerts hold secrets.


@dataclass(frozen=True, eq=False)
class Campaign:
    """Its data are loaded only when they are needed, so many of these fit in memory."""

    uids: tuple[str, ...]
    """Of all the runs of its chain, and of any original from which it was copied."""
    recorded: Config = field(repr=False)
    config: Config = field(repr=False)
    """All the settings of its analysis."""
    read: Callable[[], RunData] = field(repr=False)
    """Gives the data as they were stored."""
    notes: tuple[Note, ...] = field(repr=False)
    """Its logbook."""

    folder: Path | None = None
    """If it is an exchange folder, the whole path."""
    store: Any = None
    start: Start | None = field(default=None, repr=False)
    """None unless it was found in `store`."""
    fingerprint: object = field(default=None, repr=False)
    """Changes whenever the data may have. None if that cannot be told without loading them."""

    refit: bool = False
    """Whether the stored voltmeter bursts are fitted again."""
    lender: "Campaign | None" = field(default=None, repr=False)
    """The one that `analysis.gradients` names."""
    group: str | None = None
    combine_by: tuple[str, ...] = ("group", "method")
    laws: tuple[Law, ...] = ()
    """To be fitted across all the campaigns that are analysed with it."""
    title: str = ""
    is_from_recipe: bool = False
    """Then `group`, `combine_by` and `title` are that recipe's."""

    @classmethod
    def of(cls, run: RunData, config: Config | None = None) -> Self:
        """Return the campaign whose data are `run`."""
        uids = (run.uid, *run.metadata.get("uids", ()))
        return cls(uids, run.config, config or run.config, lambda: run, run.notes)

    @property
    def uid(self) -> str:
        return self.uids[0]

    @property
    def name(self) -> str:
        """One that will mean the same campaign later."""
        return str(self.folder or self.uid)

    @property
    def envelope(self) -> Envelope | None:
        return envelope_of(self.start or self.read(), self.config)

    @property
    def revisions(self) -> dict[str, Any]:
        """The settings of its analysis that are not as it recorded them."""
        if self.config is self.recorded:  # Comparing the two takes milliseconds.
            return {}
        recorded, used = _stated(self.recorded), _stated(self.config)
        return {key: value for key, value in used.items() if recorded.get(key) != value}

    @property
    def curve_checksum(self) -> str | None:
        """The SHA-256 of the angle curve's file, if there is one."""
        file = self.config.analysis.angle_curve.file
        return digest(Path(file)) if file else None

    def load(self) -> RunData:
        """Return the data as the analysis takes them."""
        run = replace(self.read(), lender=self.lender.load()) if self.lender else self.read()
        if not self.refit:
            return run
        from bigg.analysis.reduction.rescaling import refit  # It loads numba, which is slow.

        # What the run says of blinding and bench stands.
        config = run.config.model_copy(update={key: getattr(self.config, key) for key in _REFITTED})
        return refit(replace(run, config=config, metadata=noting_changes(run, config)))

    def loaded(self) -> Self:
        """Return the same with its data in memory, for those who need them more than once."""
        run = self.load()
        return replace(self, read=lambda: run, refit=False, lender=None)

    def group_of(self, method: str) -> str:
        """Name the results with which this method's is averaged first; "" if it stays apart."""
        names = {"group": self.group, "method": method}
        chosen = [names[key] for key in names if key in self.combine_by]
        return " ".join(filter(None, chosen)) if all(chosen) else ""


def _stated(config: Config) -> dict[str, Any]:
    how: dict[str, Any] = {"exclude_unset": True, "exclude_none": True, "exclude": _NOT_ANALYSED}
    return dict(flatten(config.model_dump(mode="json", **how)))
