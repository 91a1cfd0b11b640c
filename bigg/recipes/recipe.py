"""The recipe file: the runs, each with its own cuts and settings, and their groups."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bigg.analysis.budget.laws import Form
from bigg.core.config.base import Section, flatten
from bigg.core.config.budget import Identity
from bigg.core.config.load import MAX_BYTES, validate_typed
from bigg.core.config.typed import parse_toml
from bigg.core.errors import InputError
from bigg.core.text import plain, read_text

ARCHIVED_RECIPE = "recipe.toml"
CURVE_FILE = "analysis.angle_curve.file"
"""The one setting that makes a result depend on a further file."""
_AS_IN_A_CONFIGURATION = ("certificates", "correlations", "effects", "consensus")
GRADIENTS = "analysis.gradients"
"""The one that makes it depend on a further run."""
_MOST_DWELLS = 1_000_000


def dwell_numbers(given: Any) -> list[int]:
    """Return the dwells that text such as "3,17-20" names, or a list of such text and numbers."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    text = " ".join(map(str, given)) if is_list else str(given)
    numbers: set[int] = set()
    for item in re.findall(r"[^\s,;]+", re.sub(r"\s*[-–]\s*", "-", text)):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _MOST_DWELLS:
            raise ValueError(f"{item!r} names no dwells; count them from 1, such as 3,17-20")
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def _dotted(given: Any) -> Any:
    """Let a dotted key do without its quotes."""
    return dict(flatten(given)) if isinstance(given, Mapping) else given


class Layer(Section):
    """What overrides the recorded settings: first the file `config`, then the keys in `set`."""

    config: str | None = None
    set: dict[str, Any] = Field(default_factory=dict)


class Entry(Layer):
    """One campaign of a recipe."""

    run: Annotated[str, BeforeValidator(lambda x: str(x) if type(x) is int else x)]
    """A uid or its prefix, a scan id, or an exchange folder."""
    group: Identity | None = None
    exclude: Annotated[Any, BeforeValidator(dwell_numbers)] = ()
    """Dwells to leave out, beside those in analysis.exclude."""
    certificates: tuple[Identity, ...] | None = None
    """The ids of those that it may use. Default: all."""
    refit: bool = False
    """Whether the stored voltmeter bursts are fitted again."""


class Recipe(Layer):
    title: str = ""
    combine_by: tuple[Literal["group", "method"], ...] = ("group", "method")
    """Results that agree in these are averaged first. Runs without a group stay apart."""
    law: Annotated[dict[str, Form], BeforeValidator(_dotted)] = Field(default_factory=dict)
    """For each setting or channel, the power as which the error of G goes, or "sinusoid"."""
    runs: Annotated[tuple[Entry, ...], Field(min_length=1)]
    groups: dict[str, Layer] = Field(default_factory=dict)
    """Settings for all the runs of a group."""

    @model_validator(mode="before")
    @classmethod
    def _lists_are_settings(cls, given: Any) -> Any:
        """Let a recipe hold [[certificates]] and their like just as a configuration does."""
        if not isinstance(given, Mapping):
            return given
        lists = {key: given[key] for key in given if key.lower() in _AS_IN_A_CONFIGURATION}
        if not lists or not isinstance(given.get("set", {}), Mapping):
            return given
        others = {key: value for key, value in given.items() if key not in lists}
        return others | {"set": {**given.get("set", {}), **lists}}

    @model_validator(mode="after")
    def _groups_have_runs(self) -> Self:
        named = {entry.group for entry in self.runs}
        if empty := [name for name in self.groups if name not in named]:
            raise ValueError(f"no run is in the group {empty[0]!r}; check its spelling")
        spellings: dict[str, str] = {}
        for name in sorted(filter(None, named)):
            if (other := spellings.setdefault(plain(name).casefold(), name)) != name:
                raise ValueError(
                    f"the groups {other!r} and {name!r} look alike; spell them one way"
                )
        return self


def read_recipe(path: Path, limit_bytes: int = MAX_BYTES) -> Recipe:
    text = read_text(path, limit_bytes)
    tree = parse_toml(text, path)
    if not any(key.lower() == "runs" for key in tree):
        raise InputError(
            f"{path} is no recipe: it has no [[runs]]. If it is a configuration, name a run and "
            "give this file as --config."
        )
    recipe = validate_typed(Recipe, tree, text, path)
    if any(entry.run.strip().lower() == "latest" for entry in recipe.runs):
        raise InputError(
            f"{path} names the run 'latest', which will mean another one after the next campaign; "
            "give its uid, which `bigg runs` lists."
        )
    return recipe
