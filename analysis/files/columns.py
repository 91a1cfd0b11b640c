"""The columns that a reader wants, and which of a file's headings names each.

A heading says a name and a unit. A unit is taken whole, or not at all.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from bigg.core.config.instruments import CHANNEL_NAME
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.text import plain
from bigg.core.units import UNITS

KNOWN_UNITS = {"px"}.union(*UNITS.values())

_SIGNS = str.maketrans(
    {"″": " arcsec", "′": " arcmin", "µ": "u", "μ": "u", "°": " deg", "α": "alpha", "⁻": "^-"}
    | {power: f"^{power}" for power in "¹²³⁴⁵⁶⁷⁸⁹"}
)
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]*[^\d\s()\[\]][^()\[\]]*?)\s*[)\]]")
_TWO_WORDS = re.compile(r"(?i)(arc|milli|micro|nano|deg(?=[ _]c\b))[ _-]")
_FACTOR = re.compile(r"(?i)(?:[×*/]|(?<![a-z])x)\s*1(?:0|e)\S*|(?<![a-z\d])(?:1e|10\^)[+-]?\d+")
_GAP = r"[\s_.,:-]+"
_PREFIX = rf"[munpk]{_GAP}"  # In angle_m_rad, the m may be for milli, or for measured.
_PER = rf"{_GAP}per{_GAP}\w+|{_GAP}(?:s|sec|min|h)(?:\^?-1)?|\^\S+"
_OF_TIMES = "(time|stamp|utc|iso)*"  # What may follow the name of a time, as in start_time_utc.


def _spelled(heading: str) -> str:
    text = plain(heading.translate(_SIGNS)).replace("^-^", "^-")
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)  # angleUrad
    return _TWO_WORDS.sub(r"\1", text)


@lru_cache(4096)
def words(heading: str) -> tuple[str, ...]:
    """Return the plain words of a heading, in lower case.

    >>> words("Angle (µrad)"), words("u/%")
    (('angle', 'urad'), ('u', '%'))
    """
    return tuple(re.findall(r"[^\W_]+|%", _spelled(heading).lower()))


def name_and_unit(heading: str, known: Iterable[str]) -> tuple[tuple[str, ...], str]:
    """Return the words of a heading's name, and its unit as written; "" if it names none.

    Any unit may stand in brackets, after a slash or after "in". A bare last word is a unit only
    if it is among the `known` ones, which are in lower case.

    >>> name_and_unit("Time (min) Run #1", ["min"]), name_and_unit("angle_urad", ["urad"])
    ((('time',), 'min'), (('angle',), 'urad'))
    >>> name_and_unit("z (rad/s)", ["rad"])[1], name_and_unit("z × 1e6 (rad)", ["rad"])[1]
    ('rad/s', 'rad × 1e6')
    """
    text, units = _spelled(heading), "|".join(map(re.escape, known)) or "(?!)"
    brackets = list(_BRACKETED.finditer(text))
    found = (
        next((match for match in brackets if re.fullmatch(units, match[1], re.I)), None)
        or re.search(r"(?:/|[ _]in[ _])\s*(?![^(\[]*[)\]])([^(\[]+)$", text)
        or re.search(rf"(?i){_GAP}((?:{_PREFIX})?(?:{units})(?:{_PER})?)$", text)
        or next(reversed(brackets), None)
        or re.fullmatch(f"(?i)({units})", text)
    )
    name, unit, rest = (text, "", "")
    if found:
        name, unit, rest = text[: found.start()], found[1], text[found.end() :].strip()
    if factor := _FACTOR.search(f"{name} {rest}"):
        name, unit = name.replace(factor[0], ""), f"{unit} {factor[0]}"
    elif rest.startswith(("/", "^")):
        unit += rest
    return words(name or text), unit.strip()


def reading_unit(heading: str) -> str:
    """Return the unit of a pendulum's readings, which need not be an angle; "" if there is none."""
    unit = name_and_unit(heading, [*UNITS["rad"], *UNITS["m"], "px", "mv", "v"])[1]
    return unit.lower() if unit.lower() in UNITS["rad"] else unit


def is_rate(unit: str) -> bool:
    """Tell whether a unit is one per time, such as rad/s."""
    return bool(re.search(r"(?i)[\w)][ _/]+(s|sec|second|min|h)\b|^(rpm|hz)$", unit))


@dataclass(frozen=True)
class Column:
    """One column. `name` ends in its unit, if it has one; a file may use any other of that kind.

    A name that ends in `*` stands for all further columns that begin so. They keep their own units.
    """

    name: str
    kind: Literal["time", "number", "reading", "whole", "choice", "text", "channel", "state"]
    """A reading, a channel or a state may be missing, which makes it NaN. A state may be on or off.
    So may a channel, in which any other word counts as missing."""
    required: bool = False
    choices: tuple[str, ...] = ()
    dtype: str = "f8"

    @property
    def unit(self) -> str:
        ending = self.name.rpartition("_")[2]
        return ending if ending in UNITS and self.kind not in ("channel", "state") else ""

    @property
    def stem(self) -> str:
        return self.name.removesuffix(f"_{self.unit}")

    @property
    def scales(self) -> dict[str, float]:
        """The units that a file may use, in lower case, as multiples of ours."""
        return UNITS.get(self.unit, {})

    @property
    def is_text(self) -> bool:
        return self.kind in ("text", "choice")


@dataclass(frozen=True)
class Match:
    """Where a file has a column, and in which unit: "" if it names none."""

    column: Column
    index: int
    heading: str
    unit: str = ""


def count_named(headings: Sequence[str], columns: Sequence[Column]) -> int:
    """Return how many of `columns` the headings name, in whatever unit."""
    return sum(any(_begins_alike(heading, column) for heading in headings) for column in columns)


def _begins_alike(heading: str, column: Column) -> bool:
    stem = words(column.stem)
    start = "".join(words(heading)[: len(stem)])
    return bool(re.fullmatch("".join(stem) + (_OF_TIMES if column.kind == "time" else ""), start))


def match_columns(
    headings: Sequence[str], columns: Sequence[Column], place: str
) -> tuple[list[Match], list[Doubt]]:
    """Find `columns` among `headings`. `place` names the file and the line."""
    patterns = [column for column in columns if column.name.endswith("*")]
    matches, doubts = [], []
    for column in (column for column in columns if column not in patterns):
        named = [
            Match(column, index, heading, name_and_unit(heading, column.scales)[1])
            for index, heading in enumerate(headings)
            if _begins_alike(heading, column)
        ]
        if usable := list(filter(_is_usable, named)):
            matches.append(_plainest(usable, place))
        elif named and column.unit:
            problem = f"{place}: the unit of {named[0].heading!r} is missing or unknown"
            way_out = f"name the column {column.name}, or end it in {', '.join(column.scales)}."
            if column.required:
                raise InputError(f"{problem}; {way_out}")
            text = f"{problem}, so it is not used as {column.name}."
            doubts.append(Doubt("column_unused", text, f"If it is that, {way_out}"))
        elif column.required:
            found = ", ".join(filter(None, headings))[:200]
            raise InputError(f"{place}: there is no column {column.name} among {found}; add it.")
    for index, heading in enumerate(headings):
        further = _further_column(heading, patterns)
        if further is None or any(match.index == index for match in matches):
            continue
        if further.name and all(match.column.name != further.name for match in matches):
            matches.append(Match(further, index, heading))
        else:
            text = f"{place}: column {index + 1} is ignored."
            doubts.append(Doubt("column_unused", text, "Give it a name of its own."))
    return matches, doubts


def _is_usable(match: Match) -> bool:
    column = match.column
    rest = "".join(name_and_unit(match.heading, column.scales)[0][len(words(column.stem)) :])
    if column.kind == "time":  # Dates and clock times need no unit, and only the cells can tell.
        return bool(re.fullmatch(_OF_TIMES, rest))
    if column.unit:
        return not rest and match.unit.lower() in column.scales
    return not rest and (not match.unit or column.kind != "number")


def _plainest(usable: list[Match], place: str) -> Match:
    """Of the headings that name one column, return that in our own unit, or else in a known one."""
    column = usable[0].column
    known = [match for match in usable if match.unit.lower() in column.scales]
    ours = [match for match in usable if match.unit.lower() == column.unit.lower()]
    first, *others = ours or known or usable
    if others:
        raise InputError(
            f"{place}: {first.heading!r} (column {first.index + 1}) and {others[0].heading!r} "
            f"(column {others[0].index + 1}) could each be {column.name}; remove or rename one."
        )
    if re.match(r"U\W*_?[a-zµμ]", first.heading) and column.stem == "u":
        raise InputError(
            f"{place}: {first.heading!r} may be an expanded uncertainty; give the standard one, "
            f"and name it {column.name}."
        )
    return first


def _further_column(heading: str, patterns: Sequence[Column]) -> Column | None:
    """Return the column for a heading that fits a pattern, under a name that a store can hold."""
    name = plain(heading).replace("μ", "u").replace("°", "deg")
    name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    if not re.fullmatch(CHANNEL_NAME, name):
        name = re.sub(r"\W+", "_", name).strip("_")
    for pattern in patterns if heading else ():
        start = pattern.name.removesuffix("*")
        if found := re.match(start.replace("_", "[ _-]+"), name, re.IGNORECASE):
            return replace(pattern, name=start + name[found.end() :])
    return None
