"""What a cross-check found, its verdict, and its page."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigg.analysis.budget.monte_carlo import Distribution
from bigg.analysis.crosscheck.explanations import Explanation
from bigg.analysis.crosscheck.questions import Check
from bigg.analysis.reduction.slices import SMALLEST_CHANGE
from bigg.analysis.result.result import Result
from bigg.analysis.result.summary import main_figures
from bigg.analysis.result.values import Quantity
from bigg.core.doubts import Doubt
from bigg.core.methods import method_named
from bigg.core.printout import Sheet, Shown, concise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONTH_S = 30 * 86400
_DIFFERENT = 2.0  # Standard uncertainties.
_MOST_ROWS = 6
_TELLING_DOUBTS = ("within_dwell", "disagreement", "group_disagreement")
_BASIC_CHECKS = {
    "within_dwell": "whether ΔN changes within a dwell",
    "halves": "whether parts of the campaign agree",
}


@dataclass(frozen=True)
class FalsePatterns:
    count: int
    scatter: float
    """The rms of ΔN over its uncertainty, which is 1 if u_a is right."""
    seen: bool


@dataclass(frozen=True)
class Injection:
    """A torque that was added to the data, and what the analysis made of it, relative to ΔN."""

    given: float
    found: float

    @property
    def is_lost(self) -> bool:
        return not abs(self.found - self.given) <= SMALLEST_CHANGE


@dataclass(frozen=True)
class Methods:
    """G by the first method less G by the second, relative."""

    modes: tuple[str, ...]
    value: float
    u: float
    u_a: float
    explanations: tuple[Explanation, ...]

    @property
    def differ(self) -> bool:
        """Whether noise cannot explain it. The errors of the budget's inputs may."""
        return abs(self.value) > max(_DIFFERENT * self.u_a, SMALLEST_CHANGE)


@dataclass(frozen=True, repr=False, eq=False)
class Crosscheck(Shown):
    """A result, and what its own data say of it. While it is blind, so is all of this."""

    result: Result
    checks: tuple[Check, ...]
    false_patterns: FalsePatterns | None
    injection: Injection
    monte_carlo: Distribution
    methods: Methods | None
    duration_s: float
    """Of all the campaigns together."""

    @property
    def doubts(self) -> tuple[Doubt, ...]:  # type: ignore[override]
        return self.result.doubts

    @property
    def G(self) -> Quantity:
        assert self.result.G is not None
        return self.result.G

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check."""
        return pd.DataFrame(self.checks, columns=["name", "mode", "question", "value", "u", "seen"])

    @property
    def spread(self) -> float:
        """The relative standard deviation of G over the analyses; the largest of any method's."""
        changes: dict[str, list[float]] = defaultdict(lambda: [0.0])
        for check in self.checks:
            if check.is_variant:
                changes[check.mode].append(check.value)
        return max((float(np.std(x, ddof=1)) for x in changes.values()), default=0.0)

    @property
    def next_steps(self) -> dict[str, float]:
        """What each would take off the relative u, the most first."""
        u, u_a = self.G.u / abs(self.G.value), self.G.u_a / abs(self.G.value)
        saved = {"a month more of data": u_a**2 * _MONTH_S / (_MONTH_S + self.duration_s)}
        for line in self.result.budget:
            if not line.statistical:
                saved[f"halving {line.name}"] = 3 / 4 * line.u_relative**2
        ranked = sorted(saved, key=saved.__getitem__, reverse=True)
        return {step: u - math.sqrt(u**2 - saved[step]) for step in ranked}

    @property
    def verdict(self) -> list[str]:
        """A few sentences: whatever was seen, or else how far the checks could see."""
        lines = list(self._seen())
        if self.checks and not lines:
            usual_ppm = 1e6 * np.median([check.u for check in self.checks])
            lines = [
                f"None of {len(self.checks)} checks sees more than noise. Their median uncertainty "
                f"is {usual_ppm:.1f} ppm, so an error of that size could still hide.",
                "They cannot see an error that is the same in all the data, as a calibration's is.",
            ]
        return [*lines, *self._on_methods(), *self._not_checked()]

    def _seen(self) -> Iterator[str]:
        yield from (doubt.text for doubt in self.doubts if doubt.code in _TELLING_DOUBTS)
        signals = (single.signals[single.mode] for single in self.result.singles)
        doubted = {signal.mode for signal in signals if signal.slices and signal.slices.differ}
        for check in self.checks:
            # Its doubt says more, but slices may also differ only when campaigns are pooled.
            is_told = check.name == "within_dwell" and check.mode in doubted
            if check.seen and not is_told:
                title, size = method_named(check.mode).title, _ppm(check.value, check.u)
                yield f"Seen in {title} mode: {check.question} gives {size} ppm."
        if self.false_patterns and self.false_patterns.seen:
            scatter = self.false_patterns.scatter
            yield f"False patterns scatter {scatter:.1f} times as much as u_a allows."
        if self.injection.is_lost:
            yield "The analysis does not give back a torque that was added to the data."

    def _on_methods(self) -> Iterator[str]:
        if (methods := self.methods) and methods.differ:
            is_covered = abs(methods.value) <= _DIFFERENT * methods.u
            text = (
                f"The methods differ by {_ppm(methods.value, methods.u_a)} ppm, which is more than "
                f"noise, {'but within' if is_covered else 'and more than'} what the budget allows."
            )
            if causes := ", ".join(cause.input for cause in methods.explanations[:3]):
                text += f" If one input is the cause, the likeliest are {causes}."
            yield text

    def _not_checked(self) -> Iterator[str]:
        for mode in dict.fromkeys(single.mode for single in self.result.singles):
            names = {check.name for check in self.checks if check.mode == mode}
            lacking = [what for name, what in _BASIC_CHECKS.items() if name not in names]
            if lacking:
                yield (
                    f"Not checked in {method_named(mode).title} mode: {'; '.join(lacking)}. "
                    "That takes more or longer dwells, each with a torque of its own."
                )

    def plot(self) -> "Figure":
        """Draw each check with its uncertainty, above ΔN in slices of the time since the move."""
        from bigg.analysis.crosscheck.figure import crosscheck_figure

        return crosscheck_figure(self.result, self.checks)

    def sheet(self) -> Sheet:
        sheet = main_figures(self.result)
        sheet.extend(self.findings())
        return sheet

    def findings(self) -> Sheet:
        """Return the page without the result itself."""
        sheet = Sheet()
        self._add_checks(sheet, "Splits: G in one part less G in the other", are_variants=False)
        self._add_checks(sheet, "Other analyses: their G less the reported one", are_variants=True)
        if self.spread:
            sheet.sentence(f"These analyses spread by {1e6 * self.spread:.1f} ppm.")
            sheet.advice(
                'To budget for that, add to [[effects]]: name = "choice of analysis", '
                f"relative = {{ value = 0, u = {self.spread:.2g} }}"
            )
        sheet.heading("Tests of the analysis")
        sheet.table("<<", self._tests())
        if (methods := self.methods) and methods.differ and methods.explanations:
            first, second = (method_named(mode).title for mode in methods.modes)
            sheet.heading(f"What would explain {first} less {second}")
            rows = [
                (cause.key, f"{cause.error:.3g} ± {cause.u:.2g}", f"{cause.distance:.1f} u")
                for cause in methods.explanations[:_MOST_ROWS]
            ]
            sheet.table("<>>", rows, ["Input", "Value needed", "From the stated or usual one"])
        sheet.heading("What would take most off u")
        steps = list(self.next_steps.items())[:_MOST_ROWS]
        sheet.table("<>", [(step, f"{1e6 * saved:.1f} ppm") for step, saved in steps])
        sheet.heading("Verdict")
        for line in self.verdict:
            sheet.sentence(line)
        return sheet

    def _add_checks(self, sheet: Sheet, heading: str, are_variants: bool) -> None:
        rows = [
            (check.mode, check.question, _ppm(check.value, check.u), "seen" if check.seen else "")
            for check in self.checks
            if check.is_variant == are_variants
        ]
        if rows:
            sheet.heading(heading)
            sheet.table("<<><", rows, ["Method", "Check", "ppm", ""])

    def _tests(self) -> list[tuple[str, str]]:
        drawn, added = self.monte_carlo, self.injection
        low, high = (1e6 * (end - self.G.value) / abs(self.G.value) for end in drawn.interval)
        mean = "too few degrees of freedom for a mean and u"
        if math.isfinite(drawn.u):
            mean = f"G = {concise(drawn.value, drawn.u, 1e-11)} × 10⁻¹¹"
        rows = [
            ("Injection", f"{1e6 * added.given:.0f} ppm added, {1e6 * added.found:.2f} found"),
            ("Monte Carlo", f"{mean}; 95 % lie from {low:+.1f} to {high:+.1f} ppm of the result"),
        ]
        if patterns := self.false_patterns:
            text = f"{patterns.count} scatter by {patterns.scatter:.2f} times their uncertainty"
            rows.append(("False patterns", text))
        return rows

    def _json(self) -> dict[str, Any]:
        tree = self.result.to_json() | {
            "checks": self.table.to_dict("records"),
            "spread": self.spread,
            "false_patterns": self.false_patterns and asdict(self.false_patterns),
            "injection": asdict(self.injection),
            "monte_carlo": asdict(self.monte_carlo),
            "next_steps": [{"step": step, "gain": gain} for step, gain in self.next_steps.items()],
            "verdict": self.verdict,
        }
        return tree | {"methods": asdict(self.methods)} if self.methods else tree


def _ppm(value: float, u: float) -> str:
    return concise(value, max(u, SMALLEST_CHANGE / 100), 1e-6) if value else "no change"
