"""Laws across campaigns: how the error of G goes with a setting or a channel, and their fit."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, TypeAdapter, ValidationError

from bigg.analysis.budget.decomposition import Decomposition, Error, covariance
from bigg.analysis.budget.means import solvable
from bigg.analysis.fits.estimate import Estimate
from bigg.core.config.base import Number
from bigg.core.errors import InputError
from bigg.core.text import plain

SINUSOID = "sinusoid"
PRESSURE = "pressure_Pa"
Form = Annotated[Number, Field(ge=-8, le=8)] | Literal["sinusoid"]
"""A power, or a sinusoid of an angle in degrees."""

ROUNDING = 1e-6
"""Terms that agree so closely are the same: nobody types a setting to more digits."""


@dataclass(frozen=True)
class Law:
    key: str
    """A setting, or a channel."""
    form: Form

    @classmethod
    def parse(cls, text: str) -> "Law":
        """Return the law that reads KEY=POWER or KEY=sinusoid."""
        key, _, form = (part.strip() for part in plain(text).partition("="))
        key = key.removeprefix("devices.")
        with suppress(ValidationError):
            if key and (power := TypeAdapter(Form).validate_python(form.lower().replace(",", "."))):
                return cls(key.lower() if "." in key else key, power)
        raise InputError(
            f"The law {text!r} should read KEY=POWER, with a power from -8 to 8 other than 0, "
            "such as pressure_Pa=1; or masses.turn=sinusoid."
        )

    @property
    def is_torque(self) -> bool:
        """Gas adds the same torque whatever the masses, so lighter ones have more of it in G."""
        return self.key == PRESSURE

    @property
    def term_names(self) -> tuple[str, ...]:
        return ("cosine", "sine") if self.form == SINUSOID else (f"to the power {self.form:g}",)

    def terms(self, values: np.ndarray) -> np.ndarray:
        """Return what each coefficient multiplies, with a row for each value of the key."""
        if isinstance(self.form, str):
            turn_rad = np.radians(values)
            return np.column_stack([np.cos(turn_rad), np.sin(turn_rad)]).round(12)
        with np.errstate(all="ignore"):
            return np.power(values, self.form)[:, None]


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """By how much G comes out too high, relative; for a law of the torque, ΔN in N m."""

    law: Law
    name: str
    """The key, and which masses are meant if several sets were turned."""
    coefficients: tuple[Estimate, ...]
    """One for each of the law's terms; NaN if the campaigns cannot tell it."""
    points: pd.DataFrame = field(repr=False)
    """For each single result: mode, the key's value, and its error less all that the other laws
    explain, with the statistical u."""

    def to_json(self) -> dict[str, object]:
        figures = [asdict(each) for each in self.coefficients]
        if self.law.form == SINUSOID:
            return dict(zip(self.law.term_names, figures, strict=True))
        return {"power": self.law.form, **figures[0]}


def fit_weights(results: Sequence[Decomposition], design: np.ndarray) -> np.ndarray:
    """Return the weights of the results in each coefficient, by generalised least squares.

    `design` has a row for each result, and columns of a size near 1. Columns that cannot be told
    apart share what they explain.
    """
    basis, sizes, axes = np.linalg.svd(design, full_matrices=False)
    rank = np.count_nonzero(sizes > ROUNDING * sizes[0])
    whiten = np.linalg.inv(np.linalg.cholesky(solvable(covariance(results))[0]))
    along_basis = np.linalg.pinv(whiten @ basis[:, :rank]) @ whiten
    return axes[:rank].T / sizes[:rank] @ along_basis


def mixed(
    results: Sequence[Decomposition],
    mixtures: np.ndarray,
    coefficients: np.ndarray,
    lines: Iterable[str],
) -> list[Decomposition]:
    """Return the sums of `results` that have the rows of `mixtures` as their weights.

    The statistical error of each row of `coefficients` becomes an error of its own, under one of
    the `lines`. That only turns the axes of the errors, so every covariance stays as it is.
    """
    errors = list(dict.fromkeys(error for result in results for error in result.components))
    parts = np.array([[x.components.get(error, 0.0) for error in errors] for x in results])
    is_statistical = np.array([error.statistical for error in errors], bool)
    within = np.linalg.qr((coefficients @ parts[:, is_statistical]).T)[0]
    axes = np.zeros((len(errors), within.shape[1]))
    axes[is_statistical] = within
    inverse_dof = (np.array([1 / error.dof for error in errors]) @ axes**4).tolist()
    for number, (line, inverse) in enumerate(zip(lines, inverse_dof, strict=False)):
        errors.append(Error(f"{line} #{number}", line, True, 1 / inverse if inverse else math.inf))
    parts = mixtures @ parts
    parts = np.hstack([parts - parts @ axes @ axes.T, parts @ axes])
    inputs = tuple(dict.fromkeys(named for result in results for named in result.inputs))
    values = mixtures @ [result.value for result in results]
    return [
        Decomposition(value, {e: x for e, x in zip(errors, row, strict=True) if x}, inputs)
        for value, row in zip(values.tolist(), parts.tolist(), strict=True)
    ]
