"""Why a result may be wrong. Code goes by a doubt's code; its sentences are for people."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

_MOST_SPELT_OUT = 3


@dataclass(frozen=True)
class Doubt:
    """What was found, and what to do about it.

    >>> print(Doubt("negative", "ΔN is negative.", "Check the sign of the angle."))
    ΔN is negative. Check the sign of the angle.
    """

    code: str
    """The kind of doubt, which stays the same when the sentences are reworded."""
    text: str
    """The finding, in whole sentences that also make sense to a reader outside the laboratory."""
    advice: str = ""
    """What the operator can do, in whole sentences."""

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".strip()

    def about(self, subject: str) -> "Doubt":
        """Return the same doubt, beginning with what it concerns, such as "Run 3"."""
        return replace(self, text=f"{subject}: {self.text}")


class Doubted:
    """Something that carries doubts."""

    doubts: tuple[Doubt, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each doubt in words, with its advice."""
        return tuple(map(str, self.doubts))


def gathered(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Return the doubts without repeats, and many of one code as one.

    >>> (one,) = gathered(Doubt("gap", f"Dwell {n} has a gap.") for n in range(1, 6))
    >>> one.text
    'Dwell 1 has a gap. Dwell 2 has a gap. Dwell 3 has a gap. There are 2 more of this kind.'
    """
    kinds: dict[str, list[Doubt]] = {}
    for doubt in dict.fromkeys(doubts):
        kinds.setdefault(doubt.code, []).append(doubt)
    return tuple(_as_one(kind) for kind in kinds.values())


def _as_one(kind: list[Doubt]) -> Doubt:
    spelt_out = kind[:_MOST_SPELT_OUT]
    findings = [doubt.text for doubt in spelt_out]
    if more := len(kind) - len(spelt_out):
        findings.append(f"There {'is' if more == 1 else 'are'} {more} more of this kind.")
    advice = dict.fromkeys(doubt.advice for doubt in spelt_out if doubt.advice)
    return Doubt(kind[0].code, " ".join(findings), " ".join(advice))


def doubts_json(doubts: Sequence[Doubt]) -> dict[str, Any]:
    """Return the keys `warnings` and `doubts` of a command's JSON."""
    return {"warnings": list(map(str, doubts)), "doubts": list(map(asdict, doubts))}
