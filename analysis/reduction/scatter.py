"""How the differences scatter about ΔN, and the uncertainty of any comparison among them."""

import math
from dataclasses import dataclass

import numpy as np

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.reduction.differences import Differences, variance_of_sum


@dataclass(frozen=True, eq=False)
class Scatter:
    """All is relative to ΔN, with one value for each three-dwell difference."""

    residuals: np.ndarray
    bands: np.ndarray
    """Their covariance, as the regression fitted it."""
    shared: np.ndarray
    """In rows: what each error that many dwells share, such as a gradient block's, adds to them."""

    @classmethod
    def of(
        cls,
        differences: Differences,
        values_Nm: np.ndarray,
        bands_Nm2: np.ndarray,
        shared_Nm: np.ndarray,
        whole_Nm: float,
    ) -> "Scatter":
        """`values_Nm` are the differences, and each row of `shared_Nm` is for the dwells."""
        residuals_Nm = values_Nm - differences.shares() @ values_Nm
        shared = np.reshape([differences.of(row) for row in shared_Nm], (-1, len(values_Nm)))
        return cls(residuals_Nm / whole_Nm, bands_Nm2 / whole_Nm**2, shared / whole_Nm)

    def contrast(self, shares: np.ndarray) -> Estimate:
        """Return the sum of the differences, each times its share. The shares add up to 0."""
        variance = variance_of_sum(self.bands, shares) + np.sum((self.shared @ shares) ** 2)
        return Estimate(float(shares @ self.residuals), math.sqrt(variance))
