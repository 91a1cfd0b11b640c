"""The files that commands write beside their output."""

from collections.abc import Callable
from pathlib import Path

from bigg.core.errors import InputError
from bigg.core.text import say

PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def check_target(path: Path, config_file: Path | None) -> None:
    """Refuse, before any work is done, a name that cannot or should not be written."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}; name a file in a folder that exists.")
    if config_file and path.exists() and path.samefile(config_file):
        raise InputError(f"Writing {path} would replace the --config file; choose another name.")


def save(path: Path, write: Callable[[Path], object]) -> None:
    """Call `write` with `path`, and say what came of it."""
    try:
        write(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}; choose another place.") from None
    say(f"Wrote {path}.")
