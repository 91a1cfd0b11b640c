"""The one way to write a file or a folder: whole or not at all, synced, and over nobody's work."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bigg.core.errors import InputError
from bigg.core.folders import cache_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg")


class Output:
    """A file or a new folder that the user asked for. Make it before the work, to refuse early.

    Unless `force` is given, it replaces only a file that `bigg` wrote for the same `purpose`, such
    as "report", and that nobody has changed since. A folder with anything in it is never replaced.
    """

    def __init__(
        self, path: str | Path, purpose: str, *, force: bool = False, is_folder: bool = False
    ) -> None:
        self.path = Path(path).expanduser()
        self._purpose, self._force, self._is_folder = purpose, force, is_folder
        with self._explaining():
            self._check()

    def write(self, content: str | bytes, is_secret: bool = False) -> None:
        """Write the file; text in UTF-8. A secret is for its owner alone."""
        with self.draft(is_secret) as draft:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)

    @contextmanager
    def draft(self, is_secret: bool = False) -> Iterator[Path]:
        """Yield a path to fill, with the same suffix. It takes the output's place on success."""
        with self._explaining(), draft_of(self.path, is_secret) as draft:
            if self._is_folder:
                draft.mkdir()
            yield draft
            self._check()  # Something may have appeared there during the work.
            if not self._is_folder:
                _receipt(draft, self._purpose).touch()

    def _check(self) -> None:
        path = self.path
        if self._is_folder:
            if path.exists() and (not path.is_dir() or any(path.iterdir())):
                raise InputError(f"{path} exists already; name a new or an empty folder.")
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.parent.is_dir() or (path.exists() and not path.is_file()):
            raise InputError(f"Cannot write {path}; name a file in a folder that exists.")
        elif path.exists() and not (self._force or is_own(path, self._purpose)):
            raise InputError(
                f"{path} exists, and is not an unchanged {self._purpose} that bigg wrote; "
                "choose another name, or give --force to replace it."
            )
        if not os.access(path.resolve().parent, os.W_OK):
            raise InputError(f"Cannot write {path}: permission denied; choose another place.")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror or error}; choose another place."
            ) from None


class PlotFile(Output):
    """The file that a command's `plot` names. Its name gives its format."""

    def __init__(self, path: str | Path, purpose: str, *, force: bool = False) -> None:
        if Path(path).suffix.lower() not in _PICTURES:
            raise InputError(f"Cannot draw {path}; end its name in one of {', '.join(_PICTURES)}.")
        super().__init__(path, purpose, force=force)

    def save(self, figure: "Figure") -> None:
        with self.draft() as draft:
            figure.savefig(draft)


def is_own(path: Path, purpose: str) -> bool:
    """Tell whether a file is empty, or just as an `Output` wrote it for this purpose."""
    return path.stat().st_size == 0 or _receipt(path, purpose).exists()


def digest(file: Path) -> str | None:
    """Return a file's SHA-256 in hexadecimal; None if it cannot be read."""
    try:
        with file.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()
    except OSError:
        return None


def _receipt(path: Path, purpose: str) -> Path:
    """Name the empty file that records this content as ours. It serves every format alike."""
    with path.open("rb") as file:
        sha = hashlib.file_digest(file, lambda: hashlib.sha256(purpose.encode()))
    return cache_folder("written") / sha.hexdigest()


def write_whole(path: Path, content: str | bytes, is_secret: bool = False) -> None:
    """Write or replace one of `bigg`'s own files; text in UTF-8."""
    with draft_of(path, is_secret) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def draft_of(path: Path, is_secret: bool = False) -> Iterator[Path]:
    """Yield a hidden name for a file or a folder, which is then synced and renamed to `path`.

    A draft that a kill leaves behind is in nobody's way, since each has a name of its own. A file
    keeps the permissions of the one that it replaces, but a secret is for its owner alone.
    """
    path = path.resolve()  # A link is followed, and stays.
    draft = path.with_name(f".draft-{secrets.token_hex(4)}{path.suffix}")
    try:
        if is_secret:
            draft.touch(0o600, exist_ok=False)
        yield draft
        for part in (*draft.rglob("*"), draft):
            sync(part)
        if draft.is_dir() and path.is_dir():
            _fill(path, draft)
        else:
            if path.exists() and not is_secret:
                shutil.copymode(path, draft)
            draft.replace(path)
        sync(path.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()


def _fill(empty: Path, draft: Path) -> None:
    """Put a drafted folder in the place of an empty one."""
    if empty == Path.cwd():  # Replacing it would leave the user's shell in a deleted folder.
        for part in list(draft.iterdir()):
            part.rename(empty / part.name)
        sync(empty)
    else:
        empty.rmdir()  # Windows renames nothing onto a folder.
        draft.rename(empty)


def sync(path: Path) -> None:
    """Make a file's content, or a folder's list of names, survive a power cut."""
    on_windows = os.name == "nt"
    if on_windows and path.is_dir():  # Windows cannot open a folder.
        return
    descriptor = os.open(path, os.O_RDWR if on_windows else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def keep_secret(path: Path, new: str = "") -> str:
    """Return the secret in a file for its owner alone. An empty one gets `new`, or a random one."""
    if not path.exists() or not path.read_text(encoding="utf-8").strip():
        write_whole(path, (new or secrets.token_hex(32)) + "\n", is_secret=True)
    return path.read_text(encoding="utf-8").strip()
