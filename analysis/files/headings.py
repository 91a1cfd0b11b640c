"""What a column's heading says: a name, and a unit. A unit is taken whole, or not at all."""

import re
from collections.abc import Iterable
from functools import lru_cache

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
