"""The angle readout's error curve, for which the analysis corrects."""

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from bigg.core.config.base import NonNegative, Number, Section, Text
from bigg.core.doubts import Doubt

CURVE_COLUMNS = ["reading_rad", "error_rad", "u_rad"]
CorrelationLength = Annotated[Number, Field(gt=0, le=1)]


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))


class AngleCurve(Section):
    """What the readout adds to the true angle. `bigg linearity` measures it."""

    file: Annotated[Text, AfterValidator(_absolute)] | None = None
    """A table of reading_rad, error_rad and u_rad, where reading = truth + error."""
    rows: tuple[tuple[Number, Number, NonNegative], ...] | None = None
    """The same three columns, in place of a file. A run records its curve in this form."""
    correlation_length: CorrelationLength | None = None
    """Over which the rows share their uncertainty, rad. Default: the worst case for G."""
    source: Text | None = None
    """For the budget. Default: the file's name and checksum."""

    @model_validator(mode="after")
    def _has_one_curve(self) -> Self:
        if self.file and self.rows:
            raise ValueError("give either a file or rows, not both")
        return self

    def doubts_since(self, start_utc_s: float) -> Iterator[Doubt]:
        """Doubt the file of a run that recorded only its path, if it is newer than that run."""
        if self.file and os.path.isfile(self.file) and os.path.getmtime(self.file) > start_utc_s:
            yield Doubt(
                "curve_replaced",
                f"The run recorded only the path of its angle curve, and {self.file} has been "
                "written since it began.",
                "If it now holds another curve, give the original as analysis.angle_curve.file.",
            )


def revised_curve(stated: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of [analysis.angle_curve] after a change. A new curve replaces the old."""
    if all(keys.get("file") or keys.get("rows") for keys in (stated, change)):
        stated = {key: stated[key] for key in stated.keys() - {"file", "rows", "source"}}
    return {**stated, **change}
