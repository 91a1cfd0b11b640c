"""Headings, sentences and tables that print alike in a terminal, as plain text and as HTML."""

import html
import io
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic_core import to_json
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bigg.core.doubts import Doubt, Doubted, doubts_json

_FINEST = 1e-10  # A relative uncertainty below this does not show in ten digits.

_MOST_FITTED_ROWS = 100  # Fitting a table to the terminal takes over a millisecond a row.


def concise(value: float, u: float, unit: float = 1.0) -> str:
    """Return `value` in multiples of `unit`, with two digits of its uncertainty: 6.67430(15)."""
    value, u = value / unit, u / unit
    if not (math.isfinite(value) and math.isfinite(u)):
        return f"{value:.7g}"
    if u <= _FINEST * abs(value):
        return f"{value:z#.10g}(0)"
    # GTC's format gives the same, but takes a third of a second to import.
    place = 1 - int(f"{u:.1e}".partition("e")[2])
    value, u, decimals = round(value, place), round(u, place), max(place, 0)
    digits = f"{u:.{decimals}f}" if u >= 1 else round(u * 10**decimals)
    return f"{value:z.{decimals}f}({digits})"


@dataclass(frozen=True)
class _Line:
    text: str
    strong: bool
    is_advice: bool = False


@dataclass(frozen=True)
class _Rows:
    align: str
    rows: list[Sequence[str]]
    header: Sequence[str]

    def padded(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        formats = [f"{side}{width}" for side, width in zip(self.align, widths, strict=True)]
        return "\n".join("  " + "  ".join(map(format, row, formats)) for row in rows)


@dataclass
class Sheet:
    """A page in the making. All text is shown as it is, never read as markup."""

    _blocks: list[_Line | _Rows] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self._blocks.append(_Line(text, strong=True))

    def sentence(self, text: str) -> None:
        self._blocks.append(_Line(text, strong=False))

    def advice(self, text: str) -> None:
        """Add what the operator can do. A report leaves that out."""
        self._blocks.append(_Line(text, strong=False, is_advice=True))

    def table(self, align: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
        """Add a table, unless it has no rows. `align` has "<" or ">" for each column."""
        if rows := list(rows):
            self._blocks.append(_Rows(align, rows, header))

    def extend(self, other: "Sheet") -> None:
        self._blocks += other._blocks

    def for_reader(self, spelt: Callable[[str], str]) -> "Sheet":
        """Return a copy without the advice, and with `spelt` applied to every text."""
        sheet = Sheet()
        for block in self._blocks:
            if isinstance(block, _Rows):
                header, *rows = ([*map(spelt, row)] for row in (block.header, *block.rows))
                sheet.table(block.align, rows, header)
            elif not block.is_advice:
                sheet._blocks.append(replace(block, text=spelt(block.text)))
        return sheet

    def __rich__(self) -> RenderableType:
        parts: list[RenderableType] = []
        for before, block in zip([None, *self._blocks], self._blocks, strict=False):
            runs_on = isinstance(before, _Line) and isinstance(block, _Line) and not block.strong
            if before is not None and not runs_on:
                parts.append("")
            if isinstance(block, _Line):
                parts.append(Text(block.text, style="bold" if block.strong else ""))
                continue
            if len(block.rows) > _MOST_FITTED_ROWS:
                parts.append(Text(block.padded()))
                continue
            table = Table(box=None, show_header=bool(block.header), pad_edge=False)
            for side, title in zip(block.align, block.header or " " * 99, strict=False):
                justify = "right" if side == ">" else "left"
                table.add_column(Text(title), justify=justify, overflow="fold")  # type: ignore[arg-type]
            for row in block.rows:
                table.add_row(*map(Text, row))
            parts.append(Padding(table, (0, 0, 0, 2), expand=False))
        return Group(*parts)

    def as_text(self) -> str:
        file = io.StringIO()
        console = Console(file=file, width=100, color_system=None, force_jupyter=False)
        console.print(self)
        return "\n".join(line.rstrip() for line in file.getvalue().splitlines())

    def as_html(self) -> str:
        parts = []
        for block in self._blocks:
            if isinstance(block, _Line):
                tag = "h4" if block.strong else "p"
                parts.append(f"<{tag}>{html.escape(block.text)}</{tag}>")
                continue
            head = _html_row("th", block.align, block.header) if block.header else ""
            body = "".join(_html_row("td", block.align, row) for row in block.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        return '<div class="bigg-result">' + "\n".join(parts) + "</div>"


def _html_row(tag: str, align: str, cells: Sequence[str]) -> str:
    sides = ("right" if side == ">" else "left" for side in align)
    row = "".join(
        f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
        for side, cell in zip(sides, cells, strict=True)
    )
    return f"<tr>{row}</tr>"


class Shown(Doubted, ABC):
    """What a command's function returns. It shows itself in a terminal, in Jupyter and as JSON.

    A dataclass that derives from it needs `repr=False`.
    """

    doubts: tuple[Doubt, ...] = ()

    @abstractmethod
    def sheet(self) -> Sheet:
        """Return what the command prints, without the doubts."""

    @abstractmethod
    def _json(self) -> dict[str, Any]:
        """Return the command's JSON without the doubts. It may hold numpy's types and NaN."""

    def to_json(self) -> dict[str, Any]:
        """Return what the command prints with `--json`."""
        return jsonable(self._json() | doubts_json(self.doubts))

    def _sheet_with_doubts(self) -> Sheet:
        sheet = self.sheet()
        for doubt in self.doubts:
            sheet.sentence(f"Warning: {doubt}")
        return sheet

    def __repr__(self) -> str:
        return self._sheet_with_doubts().as_text()

    def _repr_html_(self) -> str:
        return self._sheet_with_doubts().as_html()


@dataclass(frozen=True, repr=False)
class Notice(Shown):
    """What a command has done, where that is no result with figures."""

    text: str
    """A sentence on each line."""
    facts: dict[str, Any] = field(default_factory=dict)
    """The same for programs, by the keys of the JSON."""
    doubts: tuple[Doubt, ...] = ()

    def sheet(self) -> Sheet:
        return Sheet([_Line(line, strong=False) for line in self.text.splitlines()])

    def _json(self) -> dict[str, Any]:
        return self.facts


def jsonable(data: Any) -> Any:
    """Return `data` in JSON's own types, with None for NaN and infinity."""
    return json.loads(to_json(data, inf_nan_mode="null", fallback=lambda array: array.tolist()))
