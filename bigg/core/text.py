"""Text files as people save them: any usual encoding, and a word processor's punctuation."""

import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from bigg.core.errors import InputError

AMBIGUOUS_NUMBER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
"""Such as 1,234: a decimal fraction in one country and thousands in the next."""
MASK = "***"
"""Stands for the address of an alert, which holds passwords and tokens."""

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SAMPLE_BYTES = 4_000_000  # Of a large table, from which its encoding is told.
_PUNCTUATION = str.maketrans(
    dict.fromkeys("“”„‟«»", '"')
    | dict.fromkeys("‘’‚‛", "'")
    | dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)


def open_text(path: Path, limit_bytes: int) -> TextIO:
    """Open a text file of any size. Line ends are left as they are."""
    with _reading(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder, a pipe or a device; give the name of a file.")
        check_size(path, path.stat().st_size, limit_bytes)
        with path.open("rb") as file:
            encoding = _encoding(file.read(_SAMPLE_BYTES), path)
        return path.open(encoding=encoding, errors="replace", newline="")


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the whole of a small file, with plain line ends. It may be a pipe."""
    with _reading(path), path.open("rb") as file:
        data = file.read(limit_bytes + 1)
    check_size(path, len(data), limit_bytes)
    return re.sub(r"\r\r?\n|\r", "\n", data.decode(_encoding(data, path), "replace"))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _encoding(data: bytes, path: Path) -> str:
    import chardet  # Late, since most commands read no file.

    found = chardet.detect(data, max_bytes=_SAMPLE_BYTES, include_encodings=_ENCODINGS)
    if found["encoding"] is None:
        raise InputError(f"{path} is not plain text; save it as text (a table as CSV).")
    return found["encoding"]


def check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    """Refuse a file that is larger than its kind can be."""
    if size_bytes > limit_bytes:
        limit = f"{limit_bytes / 1e9:g} GB" if limit_bytes >= 1e9 else f"{limit_bytes / 1e6:g} MB"
        raise InputError(
            f"{path} is larger than the limit of {limit} for such a file; "
            "check that it is the right one."
        )


def plain(text: str) -> str:
    """Return `text` trimmed, with typographic quotes, dashes, spaces and digits made ASCII."""
    return unicodedata.normalize("NFKC", text).translate(_PUNCTUATION).strip()


def printable(text: str) -> str:
    """Return `text` with a space for whatever could break a line or steer a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def masked(text: str) -> str:
    """Return `text` up to the scheme of its first URL. The rest could be part of a secret."""
    return re.sub(r"://.*", f"://{MASK}", text, flags=re.DOTALL)


def say(message: str) -> None:
    """Print progress or a warning to stderr."""
    with suppress(OSError):  # Nobody may be there any more, and a run must go on.
        print(message, file=sys.stderr, flush=True)
