"""What all sections of the configuration have in common."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from bigg.core.units import parse_duration_s


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1)]
Duration = Annotated[float, BeforeValidator(parse_duration_s)]
Interval = Annotated[Duration, Field(gt=0)]
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Section(BaseModel):
    """A table of the TOML file. The docstring under a key is its comment in `bigg config`."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        """Show only what was stated. The defaults would fill pages."""
        return [pair for pair in super().__repr_args__() if pair[0] in self.model_fields_set]


class Measured(Section):
    """A measured figure: a bare number, or `{ value, u, dof }` with the last two optional."""

    value: Number
    u: NonNegative = 0.0
    dof: Annotated[Number, Field(ge=1)] | None = None
    distribution: Literal["normal", "rectangular"] | None = None
    """For the Monte Carlo; normal unless stated. `u` is always the standard uncertainty."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | BaseModel) else {"value": given}


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values in nested tables, each with its dotted key."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
