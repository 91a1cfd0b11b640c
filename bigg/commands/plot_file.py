"""The file that a command's `plot` names."""

from pathlib import Path
from typing import TYPE_CHECKING

from bigg.core.errors import InputError
from bigg.core.outputs import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg")


class PlotFile(Output):
    """An output whose name gives its format."""

    def __init__(self, path: str | Path, purpose: str, *, force: bool = False) -> None:
        if Path(path).suffix.lower() not in _SUFFIXES:
            raise InputError(f"Cannot draw {path}; end its name in one of {', '.join(_SUFFIXES)}.")
        super().__init__(path, purpose, force=force)

    def save(self, figure: "Figure") -> None:
        with self.draft() as draft:
            figure.savefig(draft)
