"""What `analyze` returns: a result's numbers, which show themselves in a terminal or a notebook."""

from dataclasses import dataclass
from typing import Any

from bigg.analysis.result.summary import summarise
from bigg.analysis.result.values import ResultValues


@dataclass(frozen=True, repr=False, eq=False)
class Result(ResultValues):
    """G with its budget and its warnings. `ResultValues` describes each attribute."""

    def __rich__(self) -> Any:
        return summarise(self).for_terminal()

    def __repr__(self) -> str:
        return summarise(self, with_warnings=True).as_text()

    def _repr_html_(self) -> str:
        return summarise(self, with_warnings=True).as_html()
