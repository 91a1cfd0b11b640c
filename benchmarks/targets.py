"""How a benchmark reports: each figure beside its target, and exit status 1 after any miss."""

import math
import sys


class Targets:
    def __init__(self) -> None:
        self._missed = False

    def check(
        self, name: str, value: float, low: float = -math.inf, high: float = math.inf
    ) -> None:
        """Print a figure, and whether it lies within its bounds. Without any, it is only shown."""
        bounds = [f"{sign} {x:g}" for sign, x in (("≥", low), ("≤", high)) if math.isfinite(x)]
        is_met = low <= value <= high
        self._missed |= not is_met
        verdict = f"{'ok  ' if is_met else 'MISS'}  {', '.join(bounds)}" if bounds else ""
        print(f"{name:<64}{value:>10.4g}  {verdict}".rstrip(), flush=True)

    def finish(self) -> None:
        sys.exit(self._missed)
