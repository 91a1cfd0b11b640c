"""One model for any record of a torsion pendulum. docs/record.md describes the method."""

from bigg.analysis.fits.oscillation.fit import RingDown, fit_ring_down

__all__ = ["RingDown", "fit_ring_down"]
