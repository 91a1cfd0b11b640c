"""Marks the fields that hold torques, so that blinding finds them by their type."""

from dataclasses import fields, is_dataclass, replace
from typing import Annotated, Any, TypeVar, get_args

Scalable = TypeVar("Scalable")


class Torques:
    """In a field's annotation: it is proportional to the torque, or these columns of it are."""

    def __init__(self, *columns: str) -> None:
        self.columns = columns

    def scaled(self, value: Any, factor: float) -> Any:
        if not self.columns:
            return factor * value
        return value.assign(**{name: factor * value[name] for name in self.columns})


Torque = Annotated[float, Torques()]


def scaled(holder: Scalable, factor: float) -> Scalable:
    """Return a dataclass, or a dict of them, with all its `Torques` multiplied by `factor`."""
    if isinstance(holder, dict):
        return type(holder)({key: scaled(value, factor) for key, value in holder.items()})
    if not is_dataclass(holder) or isinstance(holder, type):
        return holder
    changes = {}
    for field in fields(holder):
        marks = (mark for mark in get_args(field.type) if isinstance(mark, Torques))
        scale = next((mark.scaled for mark in marks), scaled)
        changes[field.name] = scale(getattr(holder, field.name), factor)
    return replace(holder, **changes)
