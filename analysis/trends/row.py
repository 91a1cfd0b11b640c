"""One campaign among many: its date, its figures, and what was noted and set for it."""

import math
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from bigg.analysis.budget.blinding import envelope_of
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.core.printout import concise
from bigg.core.streams import PAIRS
from bigg.core.times import DAY_S

if TYPE_CHECKING:
    from bigg.analysis.result.result import Result

_PARTS = 4  # A channel's readings are not independent, but its means over so few parts nearly are.


class Kind(NamedTuple):
    """How a figure is shown."""

    title: str
    unit: str = ""
    size: float = 1.0
    """Of that unit, in SI."""

    def text(self, figure: Estimate | None) -> str:
        return concise(figure.value, figure.u, self.size) if figure else ""


GRADIENTS = tuple(f"k{pair}" for pair in PAIRS)
KINDS = {
    "G": Kind("G", "10⁻¹¹ m³ kg⁻¹ s⁻²", 1e-11),
    "torque_difference": Kind("ΔN", "nN m", 1e-9),
    "noise": Kind("noise", "pN m", 1e-12),
    "period": Kind("period", "s"),
    "Q": Kind("Q"),
    "zero": Kind("zero", "µrad", 1e-6),
    "drift": Kind("drift", "nrad/d", 1e-9 / DAY_S),
} | {name: Kind(name, "pF/rad", 1e-12) for name in GRADIENTS}
"""Any other figure is a channel's mean."""
OF_GRAVITY = ("G", "torque_difference")
BLINDED = (*OF_GRAVITY, "noise", "zero", "drift")
"""The figures that carry a blind campaign's factor."""


def kind_of(name: str) -> Kind:
    return KINDS.get(name) or Kind(name)


class Mark(NamedTuple):
    """A note or a certificate, at its POSIX time."""

    time_s: float
    kind: str
    text: str


@dataclass(frozen=True)
class Row:
    uid: str
    start_s: float
    """POSIX time; NaN for data without a date."""
    mode: str
    bench: str
    figures: dict[str, Estimate] = field(default_factory=dict)
    """In SI. G has only its statistical uncertainty here, since campaigns share the rest."""
    u_G: float = math.nan
    """The combined one."""
    envelope: str | None = None
    """The id of the one whose factor the figures carry, while they are blind."""
    settings: dict[str, Any] = field(default_factory=dict)
    marks: tuple[Mark, ...] = ()

    @classmethod
    def of(cls, run: RunData, result: "Result") -> Self:
        """Return the row of one campaign. In mode "both", the noise is that of the later method."""
        assert result.config and result.torque_difference
        start_s = start_utc_s(run) or math.nan
        channels = [single.channels for single in result.singles]
        figures = {name: _mean(np.hstack([x[name] for x in channels])) for name in channels[0]}
        figures |= result.pendulum | result.gradients
        torque = result.torque_difference
        figures["torque_difference"] = Estimate(torque.value, torque.u)
        if result.G:
            figures["G"] = Estimate(result.G.value, result.G.u_a)
        signal = list(result.signals.values())[-1]
        if (count := len(signal.differences)) > 1:  # Neighbours share dwells, so half count.
            figures["noise"] = Estimate(signal.sd_Nm, signal.sd_Nm / math.sqrt(count - 1))
        marks = [Mark(start_s + (note.from_s or 0.0), "note", note.text) for note in run.notes]
        marks += [Mark(start_s, "note", text) for text in [run.metadata.get("note")] if text]
        marks += [Mark(one.date_s, "certificate", one.id) for one in result.config.certificates]
        envelope = envelope_of(run, result.config)
        return cls(
            *(run.uid, start_s, result.mode, run.bench, figures),
            u_G=result.G.u if result.G else math.nan,
            envelope=envelope.id if envelope and result.blinded else None,
            settings=result.settings,
            marks=tuple(marks),
        )

    def without(self, names: tuple[str, ...]) -> Self:
        return replace(self, figures={k: x for k, x in self.figures.items() if k not in names})

    def to_json(self) -> dict[str, Any]:
        tree: dict[str, Any] = {"uid": self.uid, "start": iso_text(self.start_s), "mode": self.mode}
        tree |= {"bench": self.bench, "blinded": self.envelope is not None}
        figures = {name: asdict(figure) for name, figure in self.figures.items()}
        if G := figures.get("G"):
            G.update(u=self.u_G, u_a=G["u"])
        gradients = {name: figures.pop(name) for name in GRADIENTS if name in figures}
        tree |= {name: figures.pop(name, None) for name in KINDS if name not in GRADIENTS}
        return tree | {"gradients": gradients, "channels": figures}


def iso_text(time_s: float) -> str | None:
    if math.isnan(time_s):
        return None
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")


def _mean(in_dwells: np.ndarray) -> Estimate:
    means = [part.mean() for part in np.array_split(in_dwells, _PARTS) if len(part)]
    u = np.std(means, ddof=1) / math.sqrt(len(means)) if len(means) > 1 else math.nan
    return Estimate(float(in_dwells.mean()), float(u))
