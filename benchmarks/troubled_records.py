"""`bigg fit` on records with the troubles of real ones. No reversal is given.

The motion is integrated in small steps, so it shares no formula with the fit.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from targets import Targets

from bigg.analysis.fits.oscillation import RingDown, fit_ring_down
from bigg.core.errors import InputError

KINDS = ("decay", "reversals", "drive", "lag", "wander", "fast mode", "burst", "stops")
PLAIN = KINDS[:2]
STEPS = 240  # Of the integration, in a period.
NOTICES = {"span_left_out", "wild_angles"}  # These do not warn that a figure may be wrong.


@dataclass
class Record:
    kind: str
    time_s: np.ndarray
    angle: np.ndarray
    period_s: float
    q: float
    shift: float
    """Without the part that lags, which gravity does not."""


def record(seed: int) -> Record:
    """Return 8 to 16 periods of a swing of about 1, with 12 to 60 readings in each."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    period_s, q = rng.uniform(100, 600), 5 * 6 ** rng.random()
    periods = np.arange(round(rng.uniform(8, 16) * STEPS)) / STEPS
    end, count = periods[-1], len(periods)
    x, v = rng.uniform(0.5, 1) * np.array([math.cos(phase := rng.uniform(0, 7)), math.sin(phase)])
    reversals, shift, noise, before = np.empty(0), 0.0, 0.002 * 10 ** rng.random(), 0
    if kind == "drive" or (kind == "lag" and rng.random() < 0.5):
        before = round(rng.choice([0, 3 * q / math.pi]) * STEPS)  # From rest, or steady.
        half = 0.5 * (1 + rng.uniform(-0.4, 0.4) / q)
        reversals = np.arange(rng.uniform(0.1, 0.5) - before / STEPS, end, half)
        reversals += rng.normal(0, 0.01, len(reversals))
        x, v, shift, noise = 0.0, 0.0, math.pi / 2 / q, noise / 10
    elif kind in ("reversals", "lag") or (kind != "decay" and rng.random() < 0.5):
        number = rng.integers(1, 4)
        reversals = 2.5 + (end - 3.5) * (np.arange(number) + rng.uniform(0.3, 0.7, number)) / number
        shift = rng.uniform(0.3, 1) * (0.3 if kind == "stops" else 1)
    side = np.searchsorted(reversals, np.arange(-before, count) / STEPS) % 2 - 0.5
    rest = shift * side
    if kind == "lag":
        late, lagged, rate = rng.uniform(0.2, 1) * shift, side[0], 1 / rng.uniform(0.1, 0.4) / STEPS
        for i, target in enumerate(side):
            lagged += rate * (target - lagged)
            rest[i] += late * lagged
    readout, stop = np.full(count, noise), math.inf
    if kind == "wander":
        rest += rng.normal(0, rng.uniform(0.01, 0.05) / math.sqrt(STEPS), count).cumsum()
    if kind == "burst":  # An earthquake shakes the pendulum and the readout.
        is_loud = np.abs(periods - rng.uniform(0.2, 0.8) * end) < rng.uniform(0.1, 0.7)
        rest += is_loud * rng.normal(0, rng.uniform(0.3, 3), count)
        readout[is_loud] = 0.1 * 10 ** rng.random()
    if kind == "stops":
        x, v, stop, kept = 0.0, rng.uniform(2, 5), 1.0, rng.uniform(0.4, 0.8)
    (a, b), (c, d) = expm(math.tau / STEPS * np.array([[0, 1], [-1, -1 / q]])).tolist()
    angles = []
    for centre in rest.tolist():
        if abs(x) > stop:
            x, v = math.copysign(2 * stop, x) - x, -kept * v
        angles.append(x)
        x, v = centre + a * (x - centre) + b * v, c * (x - centre) + d * v
    angle = angles[before:] + rng.normal(0, readout) + rng.uniform(-0.1, 0.1) * periods / end
    if kind == "fast mode":
        fading = np.exp(-periods / rng.uniform(2, 20))
        angle += (
            0.02 * 10 ** rng.random() * fading * np.sin(math.tau * rng.uniform(8, 100) * periods)
        )
    taken = slice(None, None, rng.integers(4, 21))
    return Record(kind, period_s * periods[taken], angle[taken], period_s, q, shift)


def largest_pull(truth: Record, fit: RingDown) -> float:
    """Return the largest error of period, decay and shift, in u. A missed shift is infinite."""
    if bool(fit.shift) != bool(truth.shift):
        return math.inf
    pulls = [
        (fit.undamped_period_s.value - truth.period_s) / fit.undamped_period_s.u,
        (fit.decay_per_s.value - math.pi / truth.period_s / truth.q) / fit.decay_per_s.u,
        (abs(fit.shift.value) - truth.shift) / fit.shift.u if fit.shift else 0.0,
    ]
    return max(map(abs, pulls))


def study(targets: Targets, seeds: range) -> None:
    rows, start_s = [], time.process_time()
    for truth in map(record, seeds):
        try:
            fit = fit_ring_down(truth.time_s, truth.angle)
            pull, codes = largest_pull(truth, fit), {doubt.code for doubt in fit.doubts}
        except InputError:
            pull, codes = math.inf, {"refused"}
        rows.append((truth.kind, pull, bool(codes), bool(codes - NOTICES)))
    kinds, pulls, is_doubted, is_warned = map(np.array, zip(*rows, strict=True))
    print(f"{len(seeds)} troubled records")
    targets.check("  period, decay and shift all within 3u, %", 100 * np.mean(pulls < 3), low=90)
    for kind in KINDS:
        targets.check(f"    {kind}", 100 * np.mean(pulls[kinds == kind] < 3))
    targets.check("  beyond 5u without a doubt", np.sum((pulls > 5) & ~is_doubted), high=0)
    targets.check("  or with none but of what was left out", np.sum((pulls > 5) & ~is_warned))
    is_plain = np.isin(kinds, PLAIN)
    targets.check("  plain ones with a doubt, %", 100 * np.mean(is_doubted[is_plain]), high=5)
    targets.check("  CPU time for each, s", (time.process_time() - start_s) / len(seeds))
