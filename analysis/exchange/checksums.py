"""Lists of files with their SHA-256, as `sha256sum` writes and checks them."""

import re
from collections.abc import Iterable
from pathlib import Path

from bigg.core.config.load import MAX_BYTES
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import digest
from bigg.core.text import read_text

FILE_NAME = "SHA256SUMS"
_LINE = re.compile(r"^([0-9a-f]{64})[ \t]+\*?(.+?)\r?$", re.MULTILINE)


def write_list(path: Path, files: Iterable[Path]) -> None:
    """List files, by their paths from the list's own folder."""
    lines = (f"{digest(file)}  {file.relative_to(path.parent).as_posix()}\n" for file in files)
    path.write_bytes("".join(lines).encode())


def read_list(path: Path, max_bytes: int = MAX_BYTES) -> dict[str, str]:
    """Return the SHA-256 of each path. A line that is unreadable lists nothing."""
    try:
        return {name: value for value, name in _LINE.findall(read_text(path, max_bytes))}
    except InputError:
        return {}


def edits(folder: Path, used: Iterable[Path], is_ours: bool) -> list[Doubt]:
    """Return a doubt if an export is no longer as it was written.

    `used` are the files that give the data. `is_ours` says that it was written with a list.
    """
    if not (folder / FILE_NAME).exists():
        missing = f"{folder} may have been edited: {FILE_NAME}, its list of checksums, is missing."
        return [Doubt("export_edited", missing)] if is_ours else []
    listed = read_list(folder / FILE_NAME)
    # The frames are most of the bytes, and no result depends on them, or on the other tables.
    names = {name for name in listed if "/" not in name} | {file.name for file in used}
    changed = [
        name if (folder / name).exists() else f"{name} is missing"
        for name in sorted(names - {"frames.csv"})
        if digest(folder / name) != listed.get(name)
    ]
    text = (
        f"{folder} was edited or damaged after its export, by its checksums: "
        f"{', '.join(changed)}. The data are taken as they now stand."
    )
    return [Doubt("export_edited", text)] if changed else []
