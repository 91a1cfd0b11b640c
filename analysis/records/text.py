"""Where the table lies in a text file that any program may have written, and what heads it."""

import re
from collections import Counter
from pathlib import Path

from bigg.analysis.exchange import delimited
from bigg.analysis.exchange.columns import UNITS
from bigg.analysis.exchange.delimited import is_comment, is_value, split
from bigg.analysis.files.headings import words
from bigg.core.errors import InputError

_OTHER_UNITS = ("mm", "cm", "m", "mv", "v", "px")
_BRACKETS = str.maketrans("（）［］", "()[]")
_SETTING = re.compile(r"\s*[A-Z]+=")  # CASSY Lab's lines above the table, such as MIN=0.


def find_rows(
    path: Path, head: list[str], delimiters: tuple[str, ...] = delimited.DELIMITERS
) -> tuple[str, int, int]:
    """Return the delimiter, the number of columns, and the lines above the first row of numbers."""
    best: tuple[tuple[int, int], str, list[list[str]]] = ((0, 0), "", [])
    for delimiter in delimiters:
        rows = [
            [] if is_comment(line) or _SETTING.match(line) else split(line, delimiter)
            for line in head
        ]
        found = [each for row in rows if sum(each := [*map(is_value, row)]) > 1]
        # Commas also split `0,5 1,5` into rows with two numbers, but leave a cell that is none.
        if (rank := (len(found), sum(map(all, found)))) > best[0]:
            best = rank, delimiter, rows
    (count, _), delimiter, rows = best
    if not count:
        raise InputError(
            f"{path} has no rows with two numbers; it should hold time and angle, with each time "
            "as a number, as h:mm:ss on a 24-hour clock, or as a date."
        )
    numeric = [row for row in rows if sum(map(is_value, row)) > 1]
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    first = rows.index(numeric[0])
    # A damaged first row belongs to the table, where it will be refused, and not to the title.
    while first and len(above := rows[first - 1]) <= width and any(map(is_value, above)):
        if not re.search(r"(?i)\d|^\W|^(nan?|n/a|inf|null|)$", above[0]):
            break
        first -= 1
    return delimiter, width, first


def find_headings(above: list[str], delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """Return the headings, joined with a row of units if there is one, and as they were saved."""
    rows = [row for line in above if (row := _cells(line, delimiter, width))]
    # Further comments may stand between the names and the table.
    comments = [line for line in above if _cells(line, delimiter, width)]
    while len(rows) > 1 and len(rows[-1]) < width and is_comment(comments[len(rows) - 1]):
        rows.pop()
    if not rows or len(rows[-1]) < width or any(map(is_value, rows[-1])):
        return [""] * width, [""] * width
    headings = saved = rows[-1]
    spelt = {"".join(words(cell)) for cell in headings}
    is_units = spelt == {""} or spelt & {*UNITS["s"], *UNITS["rad"], *_OTHER_UNITS}
    if is_units and len(rows) > 1 and len(rows[-2]) == len(headings):
        units = [unit.strip("()[] -") for unit in headings]
        headings = [f"{a} ({b})" if b else a for a, b in zip(rows[-2], units, strict=True)]
    return [heading.strip().translate(_BRACKETS) for heading in headings], saved


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    text = re.sub(r"(?i)^(columns?|fields|names) *: *", "", line.lstrip("#%/ "))
    if text.startswith("DEF="):  # CASSY Lab's headings, such as "Zeit" t / s.
        text = text.removeprefix("DEF=").replace('"', "")
    by_spaces = split(re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", text), " ")  # Keeps `time (s)` whole.
    if delimiter == " ":
        rows = [by_spaces, split(text, "\t"), split(text, ","), re.split(r"\s{2,}", text.strip())]
    else:
        rows = [split(text, delimiter)]
        if is_comment(line):  # Typed by hand, it need not have the table's delimiter.
            rows += [split(text, ","), by_spaces]
    return next((row for row in rows if len(row) == width), rows[0])
