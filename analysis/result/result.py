"""What `analyze` returns: a result's numbers, which show, draw and save themselves."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bigg.analysis.result import summary, tables
from bigg.analysis.result.values import ResultValues
from bigg.core.outputs import Output, is_own
from bigg.core.printout import Sheet, Shown
from bigg.core.provenance import software

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FILE = "result.json"


@dataclass(frozen=True, repr=False, eq=False)
class Result(ResultValues, Shown):
    """G with its budget and its doubts. `ResultValues` describes each attribute.

    IPython, Jupyter and `print` show the whole page, and `repr` only its main figures.
    """

    def sheet(self) -> Sheet:
        return summary.summarise(self)

    def _json(self) -> dict[str, Any]:
        tree = self._tree(with_settings=True)
        if self.checksums is None:
            return tree
        return tree | {"recipe": self.recipe, "checksums": self.checksums, "software": software()}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """In SI: budget (in ppm), runs, groups, corrections, exclusions, dwells and differences."""
        return tables.frames(self)

    def plot(self) -> "Figure":
        """Draw the torque differences against time, for each method of each campaign."""
        from bigg.analysis.figures.torques import differences_figure

        return differences_figure(self)

    def save(self, folder: str | Path, *, force: bool = False) -> None:
        """Write result.json, and the budget, the runs and any groups as CSV and LaTeX.

        Only with `force` does this replace a file that is not an earlier result's.
        """
        folder = Path(folder).expanduser()
        with suppress(OSError):  # The outputs then say what is wrong.
            folder.mkdir(parents=True, exist_ok=True)
        texts = {RESULT_FILE: json.dumps(self.to_json(), indent=2) + "\n", **tables.files(self)}
        written = filter(texts.get, texts)
        outputs = {name: Output(folder / name, "result", force=force) for name in written}
        for name, text in texts.items():
            if text:
                outputs[name].write(text)
            elif (folder / name).is_file() and is_own(folder / name, "result"):
                (folder / name).unlink()  # An earlier result's table must not pass for this one's.

    def __repr__(self) -> str:
        sheet = summary.main_figures(self)
        for doubt in self.doubts:
            sheet.sentence(f"Warning: {doubt.text}")
        return sheet.as_text()

    def __str__(self) -> str:
        return self._sheet_with_doubts().as_text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
