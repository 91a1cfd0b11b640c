"""Documents as lines of text, `CRC-32 length name JSON`, in a file and in a copy of it.

The copy may leave out lines that can be derived. Either file makes up for the other's damage.
"""

import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bigg.store.runs import Damage, Document

_HEAD = re.compile(rb"([0-9a-f]{8}) ([0-9]{1,12}) ")
_LINE_ENDS = (b"\n", b"\r\n")


def encode(name: str, doc: Mapping[str, Any]) -> bytes:
    """Return a document's line."""
    text = json.dumps(doc, separators=(",", ":"), default=_plain, skipkeys=True)
    record = f"{name} {text}".encode()
    return b"%08x %d %s\n" % (zlib.crc32(record), len(record), record)


def decode(record: bytes) -> Document:
    name, _, text = record.partition(b" ")
    return name.decode(), json.loads(text)


def _plain(value: Any) -> Any:
    """Return what JSON can hold of a value that it cannot."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key if isinstance(key, str) else str(key): each for key, each in value.items()}
    return list(value) if isinstance(value, set | frozenset) else str(value)


class Lines(NamedTuple):
    records: list[bytes]
    """Each is `name JSON`."""
    bad_lines: list[int]
    """The number of the first line of each damaged stretch. A torn last line is not among them."""


def split(data: bytes) -> Lines:
    """Return the sound records. They are found by their lengths, so a line's end may be damaged."""
    records: list[bytes] = []
    bad_at, at, end = [], 0, 0
    while head := _HEAD.search(data, at):
        record = data[head.end() : head.end() + int(head[2])]
        if zlib.crc32(record) != int(head[1], 16) or not record:
            at = head.start() + 1
            continue
        if data[end : head.start()] not in (_LINE_ENDS if records else (b"",)):
            bad_at.append(end)
        records.append(record)
        at = end = head.end() + len(record)
    rest = data[end:].removeprefix(b"\r")
    if b"\n" in rest[bool(records) :] or (records and rest[:1] not in (b"", b"\n")):
        bad_at.append(end)
    return Lines(records, [data.count(b"\n", 0, at + 2) + 1 for at in bad_at])


def read_both(
    path: Path, copy_path: Path, *, last: bytes | None = b""
) -> tuple[list[bytes], list[Damage]]:
    """Return the records that either file holds, in order, and the damage to each file.

    Until a record has come that begins with `last`, a power cut or a backup may have left either
    file behind the other. That is no damage. Give None while the files are being written.
    """
    copy, main = split(_read(copy_path)), split(_read(path))  # In the reverse order of writing.
    held = set(main.records)
    restored: dict[bytes | None, list[bytes]] = {}  # By the record that they follow.
    previous = None
    for record in copy.records:
        if record in held:
            previous = record
        else:
            restored.setdefault(previous, []).append(record)
    records = main.records
    if restored:
        records = restored.pop(None, [])
        for record in main.records:
            records += [record, *restored.pop(record, ())]

    damage = []
    is_ended = last is not None and any(each.startswith(last) for each in reversed(records))
    if main.bad_lines or (is_ended and len(records) > len(main.records)):
        has_copy = copy.records and not copy.bad_lines
        outcome = f"{copy_path.name} makes up for it" if has_copy else "what it held is left out"
        damage.append(Damage(path, f"{_fault(main)}; {outcome}"))
    if copy.bad_lines or (
        last and is_ended and copy_path.exists() and records[-1:] != copy.records[-1:]
    ):
        damage.append(Damage(copy_path, f"{_fault(copy)}; it is only a copy of {path.name}"))
    return records, damage


def _fault(lines: Lines) -> str:
    if not lines.bad_lines:
        return "it is cut short or missing"
    more = ", and others" if len(lines.bad_lines) > 1 else ""
    return f"line {lines.bad_lines[0]} is unreadable{more}"


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""
