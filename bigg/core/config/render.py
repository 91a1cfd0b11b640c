"""Printing a configuration as commented TOML."""

from typing import Any, get_args, get_origin

import tomlkit
from pydantic import BaseModel

from bigg.core.config.model import Config


def to_toml(config: Config, only_set: bool = False) -> str:
    """Return TOML that loads as `config`; with `only_set`, just the keys that were given."""
    return "\n".join(_table(config, "", only_set)).strip() + "\n"


def _table(model: BaseModel, name: str, only_set: bool) -> list[str]:
    values = model.model_dump(mode="json", exclude_none=True, exclude_unset=only_set)
    lines, tables = [], []
    for key, field in type(model).model_fields.items():
        value = getattr(model, key)
        if only_set and key not in values:
            continue
        if isinstance(value, BaseModel):
            if body := _table(value, f"{name}{key}.", only_set):
                about = field.description or type(value).__doc__
                tables += ["", *_comment(about), f"[{name}{key}]", *body]
        elif _holds_tables(field.annotation):
            # Never as `key = {}`, after which TOML would refuse a table [key.NAME].
            tables += ["", *_comment(field.description)]
            for each, table in value.items():
                path = f"{name}{key}.{each}"
                tables += [f"[{path}]", *_table(table, f"{path}.", only_set)]
        elif not name and _lists_tables(field.annotation):
            # Likewise never as `key = []`.
            tables += ["", *_comment(field.description)]
            for number, table in enumerate(values[key]):
                pairs = (f"{each} = {_inline(x)}" for each, x in table.items())
                tables += [""] * bool(number) + [f"[[{key}]]", *pairs]
        else:
            assignment = f"{key} = {_inline(values[key])}" if key in values else f"# {key} ="
            lines += [*_comment(field.description), assignment]
    return lines + tables


def _holds_tables(annotation: Any) -> bool:
    return get_origin(annotation) is dict and _is_table(get_args(annotation)[1])


def _lists_tables(annotation: Any) -> bool:
    return get_origin(annotation) is tuple and _is_table(get_args(annotation)[0])


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _comment(text: str | None) -> list[str]:
    return [f"# {line.strip()}".rstrip() for line in (text or "").strip().splitlines()]


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {_inline(v)}" for key, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        if any(isinstance(item, dict | list) for item in value):
            return "[\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomlkit.item(value).as_string()
