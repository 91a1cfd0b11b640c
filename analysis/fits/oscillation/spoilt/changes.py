"""The moments at which something happened to the pendulum: steps of the torque, and jolts."""

from dataclasses import dataclass

import numpy as np

from bigg.analysis.fits.oscillation import pieces
from bigg.analysis.fits.oscillator import Samples, step_response

_CLEAR = 30.0  # In χ². Noise alone seldom gains so much by a cut, anywhere in a record.
_IMPERFECTION = 0.01  # Of the swing. No real pendulum follows the model much better.


@dataclass(frozen=True)
class Change:
    """An abrupt change just before sample `index`."""

    index: int
    time_s: float
    step: float | None
    """By how much the equilibrium moved, if that explains the change; None for a jolt."""


def find_changes(
    samples: Samples, pole: complex, variance: float, swing: np.ndarray
) -> list[Change]:
    """Return the changes that stand out from the noise and from the rest of the record.

    `variance` is the readout's, and `swing` the amplitude around each sample.
    """
    weights = 1 / (variance + (_IMPERFECTION * swing.clip(swing.max() / 4)) ** 2)
    reach = max(round(1.5 * np.pi / pole.imag / samples.step_s), 6)

    def window(index: int) -> _Window:
        near = slice(max(index - reach, 0), index + reach)
        return _Window(samples[near], weights[near], pole, index - near.start)

    # Torque noise changes the swing all the time, so a real change must far exceed the usual.
    probes = np.unique(np.linspace(4, len(samples) - 4, 60).astype(int))
    limit = max(_CLEAR, 20 * float(np.quantile([window(i).gain for i in probes], 0.4)))
    changes = []
    for index in pieces.cut(samples, pole, weights, limit).tolist():
        if (near := window(index)).gain > limit:
            gain, time_s, step = near.best_step()
            is_step = near.gain - gain < max(limit / 2, 0.02 * near.gain)
            changes.append(Change(index, time_s, step if is_step else None))
    return changes


class _Window:
    """The samples around a cut, and what is left of them after one free swing is fitted."""

    def __init__(self, samples: Samples, weights: np.ndarray, pole: complex, cut: int) -> None:
        self.time_s, self.roots, self.pole, self.cut = samples.time_s, np.sqrt(weights), pole, cut
        since_s = self.time_s - self.time_s[0]
        wave = np.exp(pole * since_s)
        free = np.array([np.ones(len(wave)), wave.real, wave.imag]).T * self.roots[:, None]
        self.basis = np.linalg.qr(np.column_stack([free, since_s * self.roots]))[0]
        self.left = self._rest(samples.angle * self.roots)
        anew = self._rest(free * (np.arange(len(wave)) >= cut)[:, None])
        explained = anew @ np.linalg.lstsq(anew, self.left, 1e-7)[0]
        self.gain = float(explained @ explained)
        """By how much χ² falls if the swing and its equilibrium start anew at the cut."""

    def best_step(self) -> tuple[float, float, float]:
        """Return the gain, the time and the size of the step that explains most."""
        near = self.time_s[max(self.cut - 3, 0) : self.cut + 3]
        times_s = np.linspace(near[0], near[-1], 120)[1:-1]
        answers = step_response(self.pole, self.time_s[:, None] - times_s)
        answers = self._rest(answers * self.roots[:, None])
        overlap = self.left @ answers
        sizes = overlap / (np.sum(answers**2, axis=0) + 1e-12 * self.roots @ self.roots)
        best = np.argmax(sizes * overlap)
        return float(sizes[best] * overlap[best]), float(times_s[best]), float(sizes[best])

    def _rest(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.basis @ (self.basis.T @ columns)
