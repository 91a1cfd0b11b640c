"""Printing a configuration as commented TOML."""

from itertools import starmap
from typing import Any, get_args, get_origin

import tomlkit
from pydantic import BaseModel

from bigg.core.config.model import Config
from bigg.core.config.typed import is_table
from bigg.core.outputs import Output


def write_settings(output: Output, config: Config, header: str = "") -> None:
    """Write what `config` states, as a file that runs as it is. With alerts, that is a secret."""
    text = header + to_toml(config, only_set=True, with_secrets=True)
    output.write(text, is_secret=config.alerts.is_set)


def to_toml(config: Config, only_set: bool = False, with_secrets: bool = False) -> str:
    """Return TOML that loads as `config`, except that it hides the addresses of alerts.

    A default is no statement, so it is commented out, or with `only_set` left out.
    """
    stated = config.model_dump(mode="json", exclude_none=True, exclude_unset=True)
    if with_secrets and config.alerts.is_set:
        stated["alerts"] = config.alerts.model_dump(exclude_none=True, exclude_unset=True)
    return "\n".join(_table(config, stated, "", only_set)).strip() + "\n"


def _table(model: BaseModel, stated: dict[str, Any], prefix: str, only_set: bool) -> list[str]:
    values = model.model_dump(mode="json", exclude_none=True)
    lines, tables = [], []
    for key, field in type(model).model_fields.items():
        value, path = getattr(model, key), prefix + key
        origin, arguments = get_origin(field.annotation), get_args(field.annotation)
        if only_set and key not in stated:
            continue
        if isinstance(value, BaseModel):
            if body := _table(value, stated.get(key, {}), f"{path}.", only_set):
                about = field.description or type(value).__doc__
                tables += ["", *_comment(about), f"[{path}]", *body]
        elif origin is dict and is_table(arguments[1]):
            # Never as `key = {}`, after which TOML would refuse a table [key.NAME].
            tables += ["", *_comment(field.description)]
            for name, table in value.items():
                body = _table(table, stated[key][name], f"{path}.{name}.", only_set)
                tables += [f"[{path}.{name}]", *body]
        elif not prefix and origin is tuple and is_table(arguments[0]):
            # Likewise never as `key = []`.
            tables += ["", *_comment(field.description)]
            for table in stated.get(key, ()):
                tables += [f"[[{key}]]", *starmap(_assignment, table.items()), ""]
        elif key in stated:
            lines += [*_comment(field.description), _assignment(key, stated[key])]
        else:
            default = _assignment(key, values[key]) if key in values else f"{key} ="
            lines += [*_comment(field.description), *_comment(default)]
    return lines + tables


def _assignment(key: str, value: Any) -> str:
    return f"{tomlkit.key(key).as_string()} = {_inline(value)}"


def _comment(text: str | None) -> list[str]:
    return [f"# {line.strip()}".rstrip() for line in (text or "").strip().splitlines()]


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(starmap(_assignment, value.items())) + "}"
    if isinstance(value, list):
        if any(isinstance(item, dict | list) for item in value):
            return "[\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomlkit.item(value).as_string()
