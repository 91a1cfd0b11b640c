"""Linear least squares."""

from typing import NamedTuple

import numpy as np

_RIDGE = 1e-13  # Keeps columns that are alike, or zero, from making the equations singular.


class LinearFit(NamedTuple):
    coefficients: np.ndarray
    residuals: np.ndarray


def least_squares(design: np.ndarray, y: np.ndarray) -> LinearFit:
    """Fit `y` to the columns of `design`, whatever their sizes."""
    gram = design.T @ design
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    scaled = gram / np.outer(sizes, sizes) + _RIDGE * np.eye(len(gram))
    coefficients = np.linalg.solve(scaled, y @ design / sizes) / sizes
    return LinearFit(coefficients, y - design @ coefficients)


def white_covariance(design: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the covariance of the coefficients, if the residuals are independent and alike."""
    count, size = design.shape
    return np.linalg.inv(design.T @ design) * (residuals @ residuals) / (count - size)
