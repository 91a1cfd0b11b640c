"""Settings as people type them: TOML with its usual slips, and keys and values in any spelling."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from bigg.core.config.base import Measured
from bigg.core.config.masking import masked
from bigg.core.errors import InputError
from bigg.core.text import AMBIGUOUS_NUMBER, plain

_MAX_REPAIRS = 2000  # Each parses the file again.


class SettingError(InputError):
    """One key is at fault, so that the line that holds it can be named."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """Parse TOML, mending the lines that it rejects where their meaning is plain."""
    lines = text.split("\n")
    for _ in range(_MAX_REPAIRS):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            raise InputError(f"{source} nests its brackets too deeply to be read.") from None
        except ValueError as error:
            reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1]
        shown = masked(line.strip())[:80]
        if re.search("overwrite|twice|redefine|Duplicate", reason):
            raise InputError(
                f"{source}, line {number}: {shown!r} repeats a key or table "
                "from further up; keep one of them."
            )
        lines[number - 1] = _mend(line)
        if lines[number - 1] == line:
            break
    raise InputError(
        f"{source}, line {number}: cannot read {shown!r} ({reason.lower()}); "
        "a line should read [table] or key = value, as `bigg config` prints them."
    )


def parse_value(text: str) -> Any:
    """Return what TOML makes of `text`, or else the text itself."""
    for attempt in (text, plain(text)):
        try:
            (value,) = tomllib.loads(f"value = {attempt}").values()
        except (ValueError, RecursionError):
            continue
        return value
    return plain(text)


def _mend(line: str) -> str:
    if plain(line) != line.strip():
        return plain(line)
    if re.match(r"\s*(;|//|```)", line):
        return ""
    setting = re.fullmatch(
        r"""\s*([\w.-]+)\s*[=:]\s*("[^"']*"|[^\s#"'[{][^#"']*?)\s*(#.*)?""", line
    )
    if not setting:
        return line
    # As a literal string. `respell` knows the key's type, and makes a number or a flag of it.
    value = setting[2].strip('"')
    return f"{setting[1]} = '{value}'"


def line_of(key: str, text: str) -> int | None:
    """Return the number of the line of TOML `text` that sets the dotted `key`."""
    table = ""
    counts: dict[str, int] = {}
    best, best_length = None, 0
    for number, line in enumerate(map(plain, text.split("\n")), 1):
        if header := re.match(r"(\[\[?)([\w. -]+)\]", line):
            name = _fold(header[2])
            if header[1] == "[[":
                counts[name] = counts.get(name, -1) + 1
                name += f".{counts[name]}"
            table = name = f"{name}."
        elif setting := re.match(r"([\w. -]+)[=:]", line):
            name = f"{table}{_fold(setting[1])}."
        else:
            continue
        if f"{_fold(key)}.".startswith(name) and len(name) >= best_length:
            best, best_length = number, len(name)
    return best


def respell(value: Any, annotation: Any, key: str = "") -> Any:
    """Return `value` with its keys, choices and numbers spelt as `annotation` has them.

    What cannot be understood passes unchanged, for validation to refuse.
    """
    kinds = list(_alternatives(annotation))
    for kind in kinds:
        if isinstance(value, Mapping) and isinstance(kind, type) and issubclass(kind, BaseModel):
            return _respell_table(value, kind, key)
        if isinstance(value, Mapping) and get_origin(kind) is dict:
            inner = get_args(kind)[1]
            return {name: respell(each, inner, f"{key}.{name}") for name, each in value.items()}
        if isinstance(value, str | int | float) and _is_measured(kind):
            # As a table, so that a later setting can add its `u`.
            return {"value": respell(value, float, key)}
        if get_origin(kind) in (tuple, list) and len(kinds) == 1 and value is not None:
            return _respell_list(value, get_args(kind)[0], key)
        if isinstance(value, str) and get_origin(kind) is Literal:
            for choice in get_args(kind):
                if _fold(str(choice)) == _fold(value):
                    return choice
    if isinstance(value, str) and str not in kinds:
        value = plain(value)
        if float in kinds or int in kinds:
            return _respell_number(value, key)
    return value


def _is_measured(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Measured)


def _respell_table(table: Mapping[str, Any], model: type[BaseModel], key: str) -> dict[str, Any]:
    fields = model.model_fields
    names = {_fold(name): name for name in fields}
    result: dict[str, Any] = {}
    for typed, value in table.items():
        name = typed if typed in fields else names.get(_fold(typed), typed)
        path = f"{key}.{name}".lstrip(".")
        if name in result:
            raise SettingError(f"{path} is given twice, in two spellings; keep one.", path)
        result[name] = respell(value, fields[name].annotation, path) if name in fields else value
    return result


def _respell_list(value: Any, annotation: Any, key: str) -> Any:
    if isinstance(value, str) and str not in _alternatives(annotation):
        value = [parse_value(part) for part in re.split(r"[\s,;]+", value.strip("[]() ")) if part]
    elif not isinstance(value, list | tuple):
        value = value if isinstance(value, Mapping) else [value]
    if isinstance(value, Mapping):
        return value
    return [respell(item, annotation, f"{key}.{index}") for index, item in enumerate(value)]


def _respell_number(text: str, key: str) -> str:
    if "," not in text:
        return re.sub(r"(?<=\d) (?=\d{3}\b)", "", text)
    if re.match(rf"{AMBIGUOUS_NUMBER}(?![\d.,eE])", text) and "." not in text:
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
        for each in get_args(annotation):
            yield from _alternatives(each)
    elif annotation is not NoneType:
        yield annotation


def _fold(name: str) -> str:
    return re.sub(r"[ -]+", "_", plain(name).lower())
