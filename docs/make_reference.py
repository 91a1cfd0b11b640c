"""Make the manual's lists of keys, commands and doubt codes from the code: `make reference`."""

import ast
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from bigg.cli.app import Options, app
from bigg.core.config import Config

ROOT = Path(__file__).parents[1]
PACKAGES = ("analysis", "bigg", "devices", "plans", "servo")
NOTICE = "<!-- `make reference` writes this page from the code. Do not edit it. -->"
GAP = "…"
# The sentences of these doubts are put together elsewhere, or are the user's own.
MEANINGS = {
    "disagreement": "The parts of a result disagree.",
    "exported": "An exported copy carries a warning of an earlier release, which had no codes.",
    "group_disagreement": "The runs of one group disagree.",
    "imported": "An imported run carries a warning of an earlier release, which had no codes.",
    "marked_bad": "The logbook marks the run as bad.",
    "no_figures": "A run gives no result for the trends.",
    "results_disagree": "The results given to `bigg combine` disagree.",
}


def prose(text: str | None) -> str:
    """Return a docstring on one line, with the pages that it names as links."""
    line = " ".join((text or "").split())
    return re.sub(r"docs/([\w/-]+\.md)", r"[\1](../\1)", line)


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    cells = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in cells)


def table_in(annotation: Any) -> type[BaseModel] | None:
    """Return the model that a key's value is, or is a collection of."""
    if get_origin(annotation) is None:
        is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
        return annotation if is_model else None
    return next(filter(None, map(table_in, get_args(annotation))), None)


def is_figure(model: type[BaseModel]) -> bool:
    """Whether it is written as `{ value, u }`, and so is one key and no table."""
    return {"value", "u"} <= model.model_fields.keys() and "of" not in model.model_fields


def choices(annotation: Any) -> str:
    if get_origin(annotation) is Literal:
        return "One of " + ", ".join(f"`{choice}`" for choice in get_args(annotation)) + "."
    return next(filter(None, map(choices, get_args(annotation))), "")


def default_of(field: FieldInfo, value: Any) -> str:
    if field.is_required() and value is None:
        return "required"
    if isinstance(value, dict) and "u" in value:
        value = {key: value[key] for key in ("value", "u")}
    text = re.sub(r'"(\w+)": ', r"\1 = ", json.dumps(value, ensure_ascii=False, default=str))
    return "" if value in (None, "", [], (), {}) else f"`{text}`"


def key_tables(model: type[BaseModel], defaults: dict[str, Any], path: str) -> Iterator[str]:
    """Yield the table of a model's keys, and then a section for each table within it."""
    rows, sections = [], []
    for key, field in model.model_fields.items():
        inner = table_in(field.annotation)
        value = defaults.get(key, None if field.default is PydanticUndefined else field.default)
        if inner is None or is_figure(inner):
            meaning = f"{prose(field.description)} {choices(field.annotation)}".strip()
            rows.append([f"`{key}`", default_of(field, value), meaning])
            continue
        origin = get_origin(field.annotation)
        name = f"{path}{key}.NAME" if origin is dict else path + key
        heading = f"[[{name}]]" if origin is tuple else f"[{name}]"
        sections += [f"## `{heading}`", prose(field.description or inner.__doc__)]
        sections += key_tables(inner, value if isinstance(value, dict) else {}, f"{name}.")
    if rows:
        yield table(["Key", "Default", "Meaning"], rows)
    yield from sections


def keys() -> Iterator[str]:
    yield "# Keys of the configuration"
    yield "[Settings](settings.md) says how to give these keys. `bigg config` prints them as TOML."
    yield from key_tables(Config, Config().model_dump(mode="json"), "")


def option_row(option: Any) -> list[str]:
    is_argument = option.param_type_name == "argument"
    name = (option.metavar or option.name.upper()) if is_argument else option.opts[0]
    has_default = isinstance(option.default, str | int | float) and option.default not in ("", 0)
    meaning = f"{prose(option.help)} {choices(option.type_descriptor.annotation)}".strip()
    return [f"`{name}`", f"`{option.default}`" if has_default else "", meaning]


def commands() -> Iterator[str]:
    found = typer.main.get_command(app).commands
    common = inspect.signature(Options).parameters
    header = ["Argument or option", "Default", "Meaning"]
    yield "# Commands"
    yield "Every command takes the following options, and most are [functions](python.md) too."
    yield table(header, [option_row(p) for p in found["run"].params if p.name in common])
    for name, command in sorted(found.items()):
        yield f"## `bigg {name}`"
        yield prose(command.help)
        if rows := [option_row(p) for p in command.params if p.name not in common]:
            yield table(header, rows)


def wording(node: ast.expr, assigned: dict[str, ast.expr]) -> str:
    """Return the fixed words of a sentence in the source, with a gap for all that varies."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.JoinedStr(values=parts):
            return "".join(wording(part, assigned) for part in parts)
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return wording(left, assigned) + wording(right, assigned)
        case ast.IfExp(body=value) | ast.FormattedValue(value=value):
            return wording(value, assigned)
        case ast.Name(id=name) if name in assigned:
            others = {key: value for key, value in assigned.items() if key != name}
            return wording(assigned[name], others)
    return GAP


def doubts_in(source: str) -> Iterator[tuple[str, str]]:
    """Yield each literal code with its sentences. Any other doubt is a copy of one of those."""
    assigned: dict[str, ast.expr] = {}
    nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Assign | ast.Call)]
    for node in sorted(nodes, key=lambda node: node.lineno):
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                assigned[name] = value
            case ast.Call(func=ast.Name(id="Doubt"), args=[ast.Constant(value=code), *sentences]):
                yield code, prose(" ".join(wording(part, assigned) for part in sentences))


def doubts() -> Iterator[str]:
    said, files = defaultdict(list), {}
    for file in sorted(file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        source = file.read_text("utf-8")
        for code, text in doubts_in(source) if "Doubt(" in source else ():
            said[code].append(MEANINGS.get(code, text))
            files.setdefault(code, file.relative_to(ROOT).as_posix())
    yield "# Codes of doubts"
    yield (
        f"Each doubt is shown with its message, in which {GAP} stands for what varies. Its code "
        "links to the source. [Checks](checks.md) gives the limits at which the data are doubted."
    )
    rows = [
        [f"[`{code}`](../../{files[code]})", "<br>".join(dict.fromkeys(said[code]))]
        for code in sorted(said)
    ]
    yield table(["Code", "Message"], rows)


def pages() -> dict[Path, str]:
    """Return the text of each page that is made from the code."""
    return {
        ROOT / f"docs/reference/{page.__name__}.md": "\n\n".join([NOTICE, *page()]) + "\n"
        for page in (keys, commands, doubts)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
