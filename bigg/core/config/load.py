"""Reading a configuration from defaults, a TOML file and KEY=VALUE settings."""

import difflib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from bigg.core.config.angle_curve import revised_curve
from bigg.core.config.masses import Body
from bigg.core.config.model import Config
from bigg.core.config.typed import (
    DEEPEST,
    SettingError,
    is_table,
    line_of,
    parse_toml,
    parse_value,
    respell,
)
from bigg.core.errors import InputError
from bigg.core.text import masked, plain, read_text, say

MAX_BYTES = 10_000_000  # Room for the most bodies that a geometry may have.
PATH_KEYS = ("analysis.angle_curve.file", "masses.table")
_LONGEST_SHOWN = 200

Model = TypeVar("Model", bound=BaseModel)
Settings = Iterable[str] | Mapping[str, Any] | None
"""Keys with their values, or one or more texts that read KEY=VALUE."""
Stated = str | Path | Config | None
"""The path of a TOML file, or what `load_config` returned."""


def load_config(file: Stated = None, settings: Settings = ()) -> Config:
    """Return the defaults, overridden by a TOML `file` and then by `settings`.

    Parameters
    ----------
    file
        The path of a TOML file. `bigg config` lists every key, with its unit.
    settings
        Either text such as `["servo.kp=1.2"]`, or a mapping such as `{"servo.kp": 1.2}`.

    Examples
    --------
    >>> load_config(settings={"schedule.dwell": "20min"}).schedule.dwell  # In seconds.
    1200.0
    """
    return revise(Config(), file, settings)


def revise(base: Config, file: Stated = None, settings: Settings = ()) -> Config:
    """Return `base` with the keys that `file` states, and then with `settings`.

    `file` is the path of a TOML file, or what `load_config` returned. Its defaults change nothing.
    """
    if isinstance(file, Mapping):
        raise InputError("A configuration is a TOML file; give single keys as set={...}.")
    tree = base.model_dump(exclude_unset=True)
    if isinstance(file, Config):
        _merge(tree, file.model_dump(exclude_unset=True))
        file = None
    inherited = dict(tree.get("masses", {}))
    text = "" if file is None else read_text(Path(file), MAX_BYTES)
    typed = parse_toml(text, file)
    settings = [settings] if isinstance(settings, str) else settings or ()
    pairs = settings.items() if isinstance(settings, Mapping) else map(_parse_setting, settings)
    changes = [(key.lower(), respell(_nest(key, value), Config)) for key, value in pairs]
    with _naming_the_line(file, text, unless_in=[key for key, _ in changes]):
        _merge(tree, _with_paths_beside(file, respell(typed, Config)))
        for _, change in changes:
            _merge(tree, change)
        _put_in_bodies(tree, inherited)
        return validate(tree)


def _put_in_bodies(tree: dict[str, Any], inherited: dict[str, Any]) -> None:
    """Put the rows of masses.table beside the bodies stated with it, and for `inherited` ones."""
    masses = tree.get("masses")
    if not (isinstance(masses, dict) and (path := masses.pop("table", None))):
        return
    from bigg.analysis.files.bodies import read_bodies  # The one reader of tables.

    rows, doubts = read_bodies(Path(str(path)).expanduser())
    for doubt in doubts:
        say(f"Warning: {doubt}")
    found: dict[str, list[Any]] = {}
    for place, group, keys in rows:
        try:
            found.setdefault(group, []).append(validate_as(Body, respell(keys, Body)))
        except SettingError as error:
            raise InputError(f"{place}: {error}") from None
    for group, bodies in found.items():
        beside = masses.get(group, [])
        masses[group] = bodies if beside is inherited.get(group) else [*beside, *bodies]


def validate(tree: Mapping[str, Any]) -> Config:
    """Return the configuration in nested tables, such as those that a run recorded."""
    return validate_as(Config, tree)


def validate_as(model: type[Model], tree: Mapping[str, Any]) -> Model:
    """Return nested tables as `model`, or refuse them with the key that is at fault."""
    try:
        return model.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        raise SettingError(_explain(first, model), ".".join(map(str, first["loc"]))) from None


def _with_paths_beside(file: str | Path | None, tree: dict[str, Any]) -> dict[str, Any]:
    """Start the paths of tables from the folder of the file that names them."""
    for *tables, name in (key.split(".") for key in PATH_KEYS):
        with suppress(KeyError, TypeError, AttributeError):  # Validation names what is amiss.
            table = reduce(getitem, tables, tree)
            table[name] = str(Path(file or "").parent / os.path.expanduser(table[name].strip()))
    return tree


def validate_typed(model: type[Model], tree: Mapping[str, Any], text: str, path: Path) -> Model:
    """Likewise, for tables that someone typed in the file `path`. A refusal names its line."""
    with _naming_the_line(path, text):
        return validate_as(model, respell(tree, model))


@contextmanager
def _naming_the_line(file: object, text: str, unless_in: Iterable[str] = ()) -> Iterator[None]:
    """Begin a refusal with its place in the file, unless one of the given keys is at fault."""
    try:
        yield
    except SettingError as error:
        if not file or any(f"{error.key.lower()}.".startswith(f"{key}.") for key in unless_in):
            raise
        line = line_of(error.key, text)
        raise InputError(f"{file}{f', line {line}' if line else ''}: {error}") from None


def _parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value) or "://" in key:
        raise InputError(
            f"The setting {masked(text)!r} should read KEY=VALUE, such as servo.kp=1.2."
        )
    return plain(key), parse_value(value)


def _nest(key: str, value: Any) -> Any:
    if key.count(".") >= DEEPEST:
        raise InputError(f"The key {key[:40]}… nests too deeply; the limit is {DEEPEST} levels.")
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


def _merge(tree: dict[str, Any], changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if not (isinstance(value, Mapping) and isinstance(tree.setdefault(key, {}), dict)):
            tree[key] = value
        elif key == "angle_curve":
            tree[key] = revised_curve(tree[key], value)
        else:
            _merge(tree[key], value)


def _known_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if is_table(kind):
                yield from _known_keys(kind, f"{prefix}{name}.")


def _explain(error: Mapping[str, Any], model: type[BaseModel]) -> str:
    key, value = ".".join(map(str, error["loc"])), error["input"]
    if error["type"] == "extra_forbidden":
        while isinstance(value, Mapping) and value:  # A misspelt table: name its first key too.
            name, value = next(iter(value.items()))
            key += f".{name}"
        key = key[:_LONGEST_SHOWN]
        known = {name.lower(): name for name in _known_keys(model)}
        same_end = [name for name in known if name.endswith(f".{key.lower()}")]
        nearest = same_end or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0)
        return f"There is no setting {key}; the nearest is {known[nearest[0]]}."
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "missing":
        return f"The setting {key} is missing; add it."
    if error["type"] == "model_type":
        return f"{key} is a table, not a single value; `bigg config` lists its keys."
    if error["type"] == "tuple_type" and isinstance(value, Mapping):
        return f"{key} is a list, not one table; a list of tables heads each with [[{key}]]."
    holds_tables = isinstance(value, list | tuple) and any(isinstance(x, Mapping) for x in value)
    is_secret = key.startswith("alerts.")
    if isinstance(value, Mapping) or holds_tables or is_secret:
        return f"{key}: {reason.rstrip('.')}.".removeprefix(": ")
    return f"{key} cannot be {repr(value)[:_LONGEST_SHOWN]}: {reason.rstrip('.')}."
