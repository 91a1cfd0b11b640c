"""One model for any record of a torsion pendulum. docs/reference/record.md describes the method."""

from bigg.analysis.fits.oscillation.doubts import NoOscillation
from bigg.analysis.fits.oscillation.fit import fit_ring_down
from bigg.analysis.fits.oscillation.result import RingDown

__all__ = ["NoOscillation", "RingDown", "fit_ring_down"]
