"""Text files as people save them: any usual encoding, and a word processor's punctuation."""

import codecs
import io
import re
import stat
import sys
import unicodedata
from pathlib import Path
from typing import TextIO

from bigg.core.errors import InputError

AMBIGUOUS_NUMBER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
"""Such as 1,234: a decimal fraction in one country and thousands in the next."""

_MARKS = (  # UTF-32 first: its mark begins with that of UTF-16.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x89HDF": "an HDF5 file",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text",
}
_PUNCTUATION = str.maketrans(
    dict.fromkeys("“”„‟«»", '"')
    | dict.fromkeys("‘’‚‛", "'")
    | dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


# Deciding byte by byte needs no second pass, and copes with a file that two programs wrote.
codecs.register_error("bigg.cp1252", _as_windows_1252)


def open_text(path: Path, limit_bytes: int) -> TextIO:
    """Open UTF-8, UTF-16, UTF-32 or Windows-1252 text. Line ends are left as they are."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}; give the name of a file.")
        check_size(path, status.st_size, limit_bytes)
        with path.open("rb") as file:
            encoding = _encoding(file.read(4096), path)
        errors = "bigg.cp1252" if encoding == "utf-8-sig" else "replace"
        return path.open(encoding=encoding, errors=errors, newline="")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the whole of a small file, with plain line ends. It may be a pipe."""
    if path.is_fifo():
        with path.open("rb") as pipe:
            data = pipe.read(limit_bytes + 1)
        check_size(path, len(data), limit_bytes)
        file: TextIO = io.StringIO(data.decode(_encoding(data, path), "bigg.cp1252"))
    else:
        file = open_text(path, limit_bytes)
    with file:
        return re.sub(
            r"\r+\n?", lambda end: "\n" * (end[0].count("\n") or len(end[0])), file.read()
        )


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


def _encoding(start: bytes, path: Path) -> str:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {kind}, not plain text; save it as text (a table as CSV).")
    # Without a mark, UTF-16 shows in the zero bytes of its ASCII characters.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(len(start) / 20, 8):
        raise InputError(f"{path} holds binary data, not text; save it as text (a table as CSV).")
    return "utf-8-sig"


def say(message: str) -> None:
    """Print progress or a warning to stderr."""
    print(message, file=sys.stderr, flush=True)
