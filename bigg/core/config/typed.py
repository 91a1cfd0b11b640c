"""Settings as people type them: TOML with typographic quotes, decimal commas, and any case."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel

from bigg.core.config.base import Measured
from bigg.core.errors import InputError
from bigg.core.text import AMBIGUOUS_NUMBER, masked, plain

DEEPEST = 20
"""Of tables within tables. tomllib's memory grows as the square of the parts of a key."""
_MOST_TABLES = 500_000  # Each dot or bracket may open one, which costs tomllib up to 1 kB.

_STRING_OR_COMMENT = re.compile(
    r'("""(?:\\.|[^\\])*?(?:"""|\Z)|\'\'\'.*?(?:\'\'\'|\Z)'  # Of several lines.
    r'|(?<!\\)"(?:\\.|[^"\\\n])*+"|\'[^\'\n]*\'|#[^\n]*'
    r'|["“”„«][^"“”»\n]*["“”»]?|[‘’‚][^‘’\'\n]*[‘’\']?)',  # In a word processor's quotes.
    re.DOTALL,
)
_COMMA_NUMBER = re.compile(r"(?<==)[ \t]*([+-]?\d+,\d+(?:[eE][+-]?\d+)?)\b")
_FLAG = re.compile(r"(?<==)[ \t]*(true|false)\b", re.IGNORECASE)


class SettingError(InputError):
    """One key is at fault, so that the line that holds it can be named."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """Return the tables in `text`. A refusal names `source` and the line."""
    if text.count(".") + text.count("[") > _MOST_TABLES:
        raise InputError(f"{source} has over {_MOST_TABLES} dots and brackets; is it settings?")
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = map(_standard_syntax, pieces[::2])
    pieces[1::2] = [plain(x[0]) + x[1:-1] + plain(x[1:][-1:]) for x in pieces[1::2]]
    too_deep = InputError(f"{source} nests too deeply; the limit is {DEEPEST} levels.")
    if re.search(rf"(\.[^.=,\n]*+){{{DEEPEST}}}", "".join(pieces[::2])):
        raise too_deep
    try:
        tree = tomllib.loads("".join(pieces) + "\n")
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        reason, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
        shown = masked(lines[min(number, len(lines)) - 1].strip())[:80]
        raise InputError(
            f"{source}, line {number}: cannot read {shown!r} ({reason.lower()[:80]}). Give each "
            '[table] and each key = value once, with text in "quotes" and a backslash doubled.'
        ) from None
    if _depth(tree) > DEEPEST:
        raise too_deep
    return tree


def parse_value(text: str) -> Any:
    """Return what TOML makes of a value on the command line, or else the text itself."""
    if re.fullmatch(r"[\d,\s]+,\d+", text):  # Only its key tells a list from a decimal comma.
        return text
    try:
        (value,) = parse_toml(f"value = {text}", "").values()
    except (InputError, ValueError):
        return plain(text)
    return value


def _standard_syntax(syntax: str) -> str:
    """Return what lies between strings and comments, as TOML spells it."""
    syntax = re.sub(r"[^\x00-\x7f]", lambda sign: plain(sign[0]) or " ", syntax)
    syntax = _FLAG.sub(lambda flag: flag[0].lower(), syntax)

    def with_point(number: re.Match[str]) -> str:
        is_ambiguous = re.fullmatch(AMBIGUOUS_NUMBER, number[1])  # As text, its key refuses it.
        return f'"{number[1]}"' if is_ambiguous else number[0].replace(",", ".")

    return _COMMA_NUMBER.sub(with_point, syntax)


def _depth(tree: dict[str, Any]) -> int:
    depth, level = 0, list[Any]([tree])
    while level := [node for node in level if isinstance(node, dict | list)]:
        level = [x for node in level for x in (node.values() if isinstance(node, dict) else node)]
        depth += 1
    return depth


def line_of(key: str, text: str) -> int | None:
    """Return the number of the line of TOML `text` that sets the dotted `key`."""
    table = ""
    counts: dict[str, int] = {}
    best, best_length = None, 0
    for number, line in enumerate(map(plain, text.lower().split("\n")), 1):
        if header := re.match(r"(\[\[?) *([\w.-]+) *\]", line):
            name = header[2]
            if header[1] == "[[":
                counts[name] = counts.get(name, -1) + 1
                name += f".{counts[name]}"
            table = name = f"{name}."
        elif setting := re.match(r"([\w.-]+)\s*=", line):
            name = f"{table}{setting[1]}."
        else:
            continue
        if f"{key.lower()}.".startswith(name) and len(name) >= best_length:
            best, best_length = number, len(name)
    return best


def respell(value: Any, annotation: Any, key: str = "") -> Any:
    """Return `value` with its keys, choices and numbers spelt as `annotation` has them.

    What cannot be understood passes unchanged, for validation to refuse.
    """
    kinds = list(_alternatives(annotation))
    for kind in kinds:
        origin, arguments = get_origin(kind), get_args(kind)
        if isinstance(value, Mapping):
            if is_table(kind):
                return _respell_table(value, kind, key)
            if origin is dict:
                return {
                    name: respell(x, arguments[1], f"{key}.{name}") for name, x in value.items()
                }
        elif is_table(kind) and issubclass(kind, Measured) and isinstance(value, str | int | float):
            return {"value": respell(value, float, key)}  # So that a later setting can add `u`.
        elif origin in (tuple, list) and len(kinds) == 1 and value is not None:
            if isinstance(value, str) and str not in _alternatives(arguments[0]):
                value = [parse_value(part.strip()) for part in value.split(",")]
            is_several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
            items = enumerate(value if is_several else [value])
            return [respell(item, arguments[0], f"{key}.{index}") for index, item in items]
        elif origin is Literal and isinstance(value, str):
            return {str(choice).lower(): choice for choice in arguments}.get(value.lower(), value)
    is_number = str not in kinds and (float in kinds or int in kinds)
    return _respell_number(plain(value), key) if is_number and isinstance(value, str) else value


def is_table(kind: Any) -> TypeGuard[type[BaseModel]]:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _respell_table(table: Mapping[str, Any], model: type[BaseModel], key: str) -> dict[str, Any]:
    fields = model.model_fields
    names = {name.lower(): name for name in fields}
    result: dict[str, Any] = {}
    for typed, value in table.items():
        name = names.get(typed.lower(), typed)
        path = f"{key}.{name}".lstrip(".")
        if name in result:
            raise SettingError(f"{path} is given twice, in two spellings; keep one.", path)
        result[name] = respell(value, fields[name].annotation, path) if name in fields else value
    return result


def _respell_number(text: str, key: str) -> str:
    if "," in text and re.match(rf"{AMBIGUOUS_NUMBER}(?![\d.,eE])", text):
        raise SettingError(
            f"{key} cannot be {text!r}, which could mean {text.replace(',', '.')} or "
            f"{text.replace(',', '')}; write the one you mean.",
            key,
        )
    return text.replace(",", ".") if re.fullmatch(r"[^.,]*\d,\d[^.,]*", text) else text


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation
